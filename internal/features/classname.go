package features

import (
	"bytes"
	"math"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"
	"golang.org/x/text/unicode/norm"

	"github.com/klproj/klproj/internal/arrowipc"
)

// appendNumber writes a numeric label as a person would. NaN is empty, which is no label.
func appendNumber(dst []byte, c *arrowipc.Column, row int) []byte {
	if text, whole := c.FormatWhole(dst, row); whole {
		return text
	}
	switch value := c.Number(row); {
	case math.IsNaN(value):
		return dst
	case value == 0: // of either sign
		return append(dst, '0')
	case c.Field.Kind == arrow.FLOAT32 && value != math.Trunc(value):
		return strconv.AppendFloat(dst, value, 'f', -1, 32)
	default:
		return strconv.AppendFloat(dst, value, 'f', -1, 64)
	}
}

// ClassName gives one name to the ways of writing a label, so that a table has the same classes
// whether its labels were typed or saved as text: 1.0 is 1, and TRUE is true. It is valid UTF-8.
func ClassName(text []byte) string {
	name := string(bytes.TrimRight(text, "\x00"))
	switch name {
	case "True", "TRUE", "False", "FALSE":
		return strings.ToLower(name)
	}
	if whole, zeros, found := strings.Cut(name, "."); found && zeros != "" && strings.Trim(zeros, "0") == "" {
		if n, err := strconv.ParseInt(whole, 10, 64); err == nil && (whole == strconv.FormatInt(n, 10) || whole == "-0") {
			return strconv.FormatInt(n, 10)
		}
	}
	return norm.NFC.String(validText(name))
}
