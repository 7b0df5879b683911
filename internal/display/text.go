// Package display holds what the live page, the report and the demo share in showing results.
package display

import (
	"strconv"
	"strings"
	"unicode"
)

// MaxName is the number of characters shown of a label or a feature's name.
const MaxName = 80

// Text makes a user's text fit to show on one line: it writes control and invisible characters as
// escapes, and cuts the text after limit characters.
func Text(text string, limit int) string {
	var out strings.Builder
	for _, r := range text {
		if limit--; limit < 0 {
			out.WriteRune('…')
			break
		}
		// The two joiners are part of ordinary Persian and Indic spelling.
		if unicode.IsGraphic(r) || r == '\u200c' || r == '\u200d' {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// Percent writes a share from 0 to 1, as in 87.5%.
func Percent(share float64) string {
	return strconv.FormatFloat(100*share, 'f', 1, 64) + "%"
}

// Count writes a number of things, as in 6,435.
func Count(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}
