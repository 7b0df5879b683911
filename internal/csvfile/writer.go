package csvfile

import (
	"bufio"
	"bytes"
	"io"
	"math"
	"strconv"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/features"
)

// Style says how text cells are made safe.
type Style struct {
	// Raw leaves alone text that a spreadsheet would run as a formula. Otherwise it gets an
	// apostrophe in front.
	Raw bool
	// Terminal writes control characters as escapes.
	Terminal bool
}

// Writer writes RFC 4180 CSV in UTF-8, with line feeds.
type Writer struct {
	out   *bufio.Writer
	style Style
	line  []byte
	cell  []byte
}

// NewWriter makes a writer, which holds rows back until Flush.
func NewWriter(out io.Writer, style Style) *Writer {
	return &Writer{out: bufio.NewWriterSize(out, 64<<10), style: style}
}

// spread says into how many cells a column is spread, or 0 if it takes one as it is. A list of
// numbers of a fixed size is spread, so that it can be read back as features.
func spread(f *arrowipc.Field) int {
	const widest = 1 << 14
	if f.Kind == arrow.FIXED_SIZE_LIST && f.Children[0].IsNumber() && f.Width <= widest {
		return f.Width
	}
	return 0
}

// Header returns the names of the cells in a row. A last column named projection gives z0, z1 and
// so on.
func Header(schema *arrowipc.Schema) []string {
	var names []string
	for i, f := range schema.Fields {
		switch n := spread(f); {
		case n == 0:
			names = append(names, f.Name)
		case f.Name == features.ProjectionName && i == len(schema.Fields)-1:
			names = features.AddNames(names, features.FlatNames(n))
		default:
			for element := range n {
				names = append(names, f.Name+"["+strconv.Itoa(element)+"]")
			}
		}
	}
	return names
}

// Text writes one line of text cells.
func (w *Writer) Text(cells []string) error {
	return w.endLine(w.appendTexts(w.line[:0], cells))
}

// Rows writes a batch, with the same extra cells at the end of each row.
func (w *Writer) Rows(b arrowipc.Batch, extra []string) error {
	suffix := w.appendTexts(nil, extra)
	for row := b.Offset; row < b.Offset+b.Len; row++ {
		line := w.line[:0]
		var err error
		for i := range b.Columns {
			c := &b.Columns[i]
			n := spread(c.Field)
			if n == 0 {
				line, err = w.appendCell(line, c, row)
			} else if c.IsNull(row) {
				line = append(line, bytes.Repeat([]byte(","), n)...)
			}
			for element := 0; element < n && !c.IsNull(row) && err == nil; element++ {
				line, err = w.appendCell(line, &c.Children[0], row*n+element)
			}
			if err != nil {
				return err
			}
		}
		if err := w.endLine(append(line, suffix...)); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes out the rows held back.
func (w *Writer) Flush() error { return w.out.Flush() }

// endLine takes a line in which every cell ends with a comma.
func (w *Writer) endLine(line []byte) error {
	if len(line) <= 1 { // readers pass over an empty line
		line = append(line[:0], `"",`...)
	}
	line[len(line)-1] = '\n'
	w.line = line
	_, err := w.out.Write(line)
	return err
}

func (w *Writer) appendCell(line []byte, c *arrowipc.Column, row int) ([]byte, error) {
	c, row = c.Plain(row)
	switch {
	case c.IsNull(row):
		return append(line, ','), nil
	case c.Field.IsNumber():
		return append(appendNumber(line, c, row), ','), nil
	}
	var err error
	w.cell, err = appendValue(w.cell[:0], c, row)
	return w.appendText(line, w.cell), err
}

func (w *Writer) appendTexts(line []byte, cells []string) []byte {
	for _, cell := range cells {
		line = w.appendText(line, []byte(cell))
	}
	return line
}

func (w *Writer) appendText(line, text []byte) []byte {
	if w.style.Terminal {
		text = []byte(display.Text(string(text), math.MaxInt))
	}
	if !w.style.Raw && isFormula(text) {
		text = append([]byte("'"), text...)
	}
	// Semicolons and tabs are quoted too: some spreadsheets split on them, and would start a cell there.
	if !bytes.ContainsAny(text, ",\"\r\n;\t") && len(bytes.TrimSpace(text)) == len(text) {
		return append(append(line, text...), ',')
	}
	line = append(append(line, '"'), bytes.ReplaceAll(text, []byte(`"`), []byte(`""`))...)
	return append(line, `",`...)
}

// isFormula follows OWASP's list of characters that start one, but lets a signed number be.
func isFormula(text []byte) bool {
	trimmed := bytes.TrimLeft(text, " \n")
	if len(trimmed) == 0 {
		return false
	}
	switch trimmed[0] {
	case '=', '@', '\t', '\r':
		return true
	case '+', '-':
		return len(trimmed) > 1 && !shapeOf(trimmed).isNumber()
	}
	return false
}
