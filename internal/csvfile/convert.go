package csvfile

import (
	"bytes"
	"math"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
)

// appendCell adds a cell to its column. It fails only for a cell that the survey did not see.
func (r *Reader) appendCell(to *arrowipc.Column, c *column, cell []byte) bool {
	kind := to.Field.Kind
	startsAsNumber := len(cell) > 0 && isDigit(cell[0])
	if len(cell) == 0 || !startsAsNumber && (kind != arrow.STRING || c.isLabel && !r.options.AsTyped) && isMissing(cell) {
		return to.AppendNull() == nil
	}
	switch kind {
	case arrow.NULL:
		return false
	case arrow.INT64:
		n, err := strconv.ParseInt(asString(cell), 10, 64)
		to.AppendUint(uint64(n))
		return err == nil
	case arrow.BOOL:
		to.AppendBool(isTrue(cell))
		return true
	case arrow.FLOAT64:
		number, ok := parseNumber(cell, &r.scratch)
		if !ok && shapeOf(cell) == boolean { // in a column of booleans with a few 0s and 1s
			if ok = true; isTrue(cell) {
				number = 1
			}
		}
		to.AppendUint(math.Float64bits(number))
		return ok
	default:
		if c.toPoint {
			cell = bytes.Replace(cell, []byte(","), []byte("."), 1)
		}
		return to.AppendBytes(cell) == nil
	}
}

func isTrue(cell []byte) bool { return cell[0]|0x20 == 't' }
