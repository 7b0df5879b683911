package csvfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Encoding finds a character encoding by its usual name, or by its number as a Windows code page.
func Encoding(name string) (encoding.Encoding, error) {
	asian := map[string]string{"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "cp874": "windows-874"}
	if alias, found := asian[strings.ToLower(name)]; found {
		name = alias
	}
	if found, err := htmlindex.Get(name); err == nil {
		return found, nil
	}
	if found, err := ianaindex.IANA.Encoding(name); err == nil && found != nil {
		return found, nil
	}
	return nil, fmt.Errorf("unknown encoding %.40q: try utf-8, utf-16le, windows-1252, windows-1251, shift_jis or gbk", name)
}

// decode turns a file into UTF-8, as its byte-order mark says, or else the user.
func decode(file io.Reader, named encoding.Encoding) io.Reader {
	input := bufio.NewReaderSize(file, 64<<10)
	start, _ := input.Peek(4) // a read error comes back on the next read
	has := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	switch {
	case has("\xEF\xBB\xBF"):
		_, _ = input.Discard(3)
		return input
	case has("\xFF\xFE\x00\x00"), has("\x00\x00\xFE\xFF"):
		named = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case has("\xFF\xFE"), has("\xFE\xFF"):
		named = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case named != nil:
	case len(start) == 4 && start[0] != 0 && start[1] == 0 && start[3] == 0:
		named = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case len(start) == 4 && start[0] == 0 && start[1] != 0 && start[2] == 0:
		named = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return input
	}
	return named.NewDecoder().Reader(input)
}

// textRepair reads bytes that are not UTF-8 as Windows-1252, the code page of most such files.
type textRepair struct {
	example string // the first cell that needed it
}

var errBinary = errors.New("the file is not CSV, Arrow or Parquet: it holds binary data")

var errCodePage = errors.New("the text is neither UTF-8 nor Western European; " +
	"save the file as UTF-8, or name its code page, as in --encoding windows-1251")

// repair mends the cells of one record, and trims the padding that is not ASCII.
func (r *textRepair) repair(record []byte, cells [][]byte) error {
	if isASCII(record) {
		return nil
	}
	for i, cell := range cells {
		if !utf8.Valid(cell) {
			var err error
			if cell, err = fromWindows1252(cell); err != nil && bytes.IndexByte(record, 0) >= 0 {
				return errBinary
			} else if err != nil {
				return err
			}
			if r.example == "" {
				r.example = string(cell)
			}
		}
		cell = bytes.Trim(bytes.TrimSpace(cell), "\uFEFF")
		if rest, found := bytes.CutPrefix(cell, []byte("−")); found && shapeOf(rest).isNumber() { // the Nordic minus sign
			cell = append([]byte("-"), rest...)
		}
		cells[i] = cell
	}
	return nil
}

func fromWindows1252(cell []byte) ([]byte, error) {
	// Accented letters come in ones and twos. A longer run is another script.
	const longestRun = 2
	var text []byte
	for run := 0; len(cell) > 0; {
		r, size := utf8.DecodeRune(cell)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(cell[0])
		}
		if run++; r < utf8.RuneSelf || r == '\u00a0' {
			run = 0
		}
		if run > longestRun || r == utf8.RuneError {
			return nil, errCodePage
		}
		text, cell = utf8.AppendRune(text, r), cell[size:]
	}
	return text, nil
}

func isASCII(text []byte) bool {
	var seen uint64
	for ; len(text) >= 8; text = text[8:] {
		seen |= le.Uint64(text)
	}
	for _, b := range text {
		seen |= uint64(b)
	}
	return seen&0x8080808080808080 == 0
}

// ToUTF8 decodes any text that a byte-order mark shows to be in another form of Unicode.
func ToUTF8(text []byte) []byte {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), text)
	if err != nil {
		return text
	}
	return decoded
}
