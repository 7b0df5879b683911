package csvfile

import (
	"bytes"
	"math"
	"regexp"
	"strconv"
	"unsafe"
)

// shape is what a cell looks like.
type shape uint8

const (
	missing      shape = iota
	integer            // 12, within an int64
	code               // digits that an int64 would not give back as typed: 007, or too many
	markless           // a number with no decimal mark: 1e5, +3, inf
	point              // 1.5
	comma              // 1,5
	pointOrGroup       // 1.234, which in some places is over a thousand
	commaOrGroup       // 1,234
	boolean
	formatted // a number dressed for people: 1,234.5, (12) or 5%
	words
	shapes
)

func (s shape) isNumber() bool { return s > missing && s < boolean }

func (s shape) hasMark() bool { return s >= point && s <= commaOrGroup }

// isMissing knows the ways in which R, pandas, databases and spreadsheets write no value.
func isMissing(cell []byte) bool {
	switch string(cell) {
	case "", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan", "null", "NULL", "Null", `\N`:
		return true
	}
	return false
}

func isDigit(b byte) bool { return b-'0' <= 9 }

func skipDigits(cell []byte, at int) int {
	for at < len(cell) && isDigit(cell[at]) {
		at++
	}
	return at
}

func shapeOf(cell []byte) shape {
	start := 0
	if len(cell) > 1 && (cell[0] == '-' || cell[0] == '+') {
		start = 1
	}
	at := skipDigits(cell, start)
	digits := at - start
	if at == len(cell) && digits > 0 {
		return wholeShape(cell, start)
	}
	found := markless
	if at < len(cell) && (cell[at] == '.' || cell[at] == ',') {
		end := skipDigits(cell, at+1)
		if found = point; cell[at] == ',' {
			found = comma
		}
		if end == len(cell) && end-at == 4 && digits >= 1 && digits <= 3 && cell[start] != '0' {
			return found + pointOrGroup - point
		}
		digits, at = digits+end-at-1, end
	}
	if digits > 0 && at+1 < len(cell) && cell[at]|0x20 == 'e' {
		exponent := at + 1
		if cell[exponent] == '-' || cell[exponent] == '+' {
			exponent++
		}
		if end := skipDigits(cell, exponent); end > exponent {
			at = end
		}
	}
	if digits > 0 && at == len(cell) {
		return found
	}
	return wordShape(cell, start)
}

func wholeShape(cell []byte, start int) shape {
	switch digits := len(cell) - start; {
	case digits > 1 && cell[start] == '0' && start == 0:
		return code
	case cell[0] == '+' || cell[start] == '0' && start > 0:
		return markless
	case digits > 18:
		if _, err := strconv.ParseInt(asString(cell), 10, 64); err != nil {
			return code
		}
	}
	return integer
}

var formattedNumber = regexp.MustCompile(`^\(?[-+−–]?\p{Sc}?\p{Zs}?[-−]?` +
	`(\p{Nd}+|\d{1,3}(,\d{3})+|\d{1,3}(\.\d{3}){1,2}|\d{1,3}(['’\p{Zs}]\d{3})+)([.,．]\p{Nd}+)?([eE][-+−]?\d+)?` +
	`\p{Zs}?[%\p{Sc}]?[-)]?$`)

func wordShape(cell []byte, start int) shape {
	is := func(text []byte, word string) bool {
		return len(text) == len(word) && bytes.EqualFold(text, []byte(word))
	}
	switch {
	case isMissing(cell):
		return missing
	case is(cell, "true"), is(cell, "false"):
		return boolean
	case is(cell[start:], "inf"), is(cell[start:], "infinity"):
		return markless
	case cell[0]|0x20-'a' >= 26 && len(cell) < 40 && bytes.Count(cell, []byte(".")) < 3 && formattedNumber.Match(cell):
		return formatted
	}
	return words
}

// parseNumber reads a cell that has the shape of a number, with either decimal mark.
func parseNumber(cell []byte, scratch *[]byte) (float64, bool) {
	if number, short := parseShort(cell); short {
		return number, true
	}
	if mark := bytes.IndexByte(cell, ','); mark >= 0 {
		*scratch = append((*scratch)[:0], cell...)
		cell = *scratch
		cell[mark] = '.'
	}
	// A number too large comes back as an infinity, and its row is skipped like any such.
	number, err := strconv.ParseFloat(asString(cell), 64)
	return number, err == nil || number != 0
}

// parseShort reads up to 15 digits with no exponent. They and their power of ten are exact as
// floats, so one division rounds correctly.
func parseShort(cell []byte) (number float64, short bool) {
	text, sign := cell, 1.0
	if text[0] == '-' {
		text, sign = text[1:], -1
	}
	var whole int64
	decimals, digits := 0, len(text)
	for i, b := range text {
		switch {
		case isDigit(b):
			whole = 10*whole + int64(b-'0')
		case (b == '.' || b == ',') && digits == len(text):
			decimals, digits = len(text)-i-1, digits-1
		default:
			return 0, false
		}
	}
	return sign * float64(whole) / math.Pow10(decimals), digits > 0 && digits <= 15
}

// asString spares a copy for each cell. The string must not outlive the cell.
func asString(cell []byte) string { return unsafe.String(unsafe.SliceData(cell), len(cell)) }
