// Package csvfile reads CSV as people and spreadsheets save it, and writes it for them.
//
// A file is read twice. The first pass settles the type of each column and the decimal mark, and
// finds any fault; the second gives batches of Arrow columns.
package csvfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"golang.org/x/text/encoding"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/features"
)

var le = binary.LittleEndian

// Options say how to read a file.
type Options struct {
	// Rules say which columns must hold numbers.
	Rules  features.Rules
	Limits arrowipc.Limits
	// Encoding serves a file with no byte-order mark. Nil is UTF-8, or else Windows-1252.
	Encoding encoding.Encoding
	// DecimalMark is '.', ',' or 0 to work it out.
	DecimalMark byte
	// AsTyped keeps every column that is not a feature as text.
	AsTyped bool
}

// Reader gives the rows of a file in batches.
type Reader struct {
	open    func() (io.Reader, error)
	options Options

	separator byte
	preamble  int
	width     int // of the header
	named     int // the width without unnamed columns at the end
	columns   []column
	rows      int64
	text      textRepair
	notes     []string

	schema  *arrowipc.Schema
	scanner *scanner
	scratch []byte
}

// NewReader surveys a file. Each call of open must give the file from its start.
func NewReader(open func() (io.Reader, error), o Options) (*Reader, error) {
	o.Rules, o.Limits = o.Rules.OrDefaults(), o.Limits.OrDefaults()
	r := &Reader{open: open, options: o}
	var err error
	if r.separator, r.preamble, err = r.findHeader(); err != nil {
		return nil, err
	}
	s, err := r.scanToHeader()
	if err != nil {
		return nil, err
	}
	if err := r.readHeader(s); err != nil {
		return nil, err
	}
	if err := r.survey(s); err != nil {
		return nil, err
	}
	if err := r.decide(); err != nil {
		return nil, err
	}
	if r.text.example != "" {
		r.notes = append(r.notes, fmt.Sprintf("the file is not UTF-8, and is read as Windows-1252, giving %.40q; "+
			"--encoding names another code page", r.text.example))
	}
	fields := make([]arrow.Field, len(r.columns))
	for i, c := range r.columns {
		fields[i] = arrow.Field{Name: c.name, Type: c.kind, Nullable: true}
	}
	if r.schema, err = arrowipc.NewSchema(arrow.NewSchema(fields, nil)); err != nil {
		return nil, err
	}
	r.scanner, err = r.scanToHeader()
	return r, err
}

// Schema describes the batches.
func (r *Reader) Schema() *arrowipc.Schema { return r.schema }

// Rows is the number of rows in the file.
func (r *Reader) Rows() int64 { return r.rows }

// Notes tell the user what was assumed or passed over.
func (r *Reader) Notes() []string { return r.notes }

func (r *Reader) scan(separator byte) (*scanner, error) {
	file, err := r.open()
	if err != nil {
		return nil, err
	}
	return &scanner{input: decode(file, r.options.Encoding), separator: separator, limits: r.options.Limits, text: &r.text}, nil
}

func (r *Reader) scanToHeader() (*scanner, error) {
	s, err := r.scan(r.separator)
	for i := 0; i <= r.preamble && err == nil; i++ {
		err = s.next()
	}
	return s, err
}

func (r *Reader) readHeader(s *scanner) error {
	names, err := headerNames(s.cells)
	if err != nil {
		return err
	}
	r.width, r.columns = len(names), make([]column, len(names))
	for i, name := range names {
		if r.columns[i] = (column{name: name, index: i}); name != "" {
			r.named = i + 1
		}
	}
	if r.preamble > 0 {
		r.notes = append(r.notes, fmt.Sprintf("the header is taken from line %d, and the text above it is passed over", s.line))
	}
	hasDecimals := slices.ContainsFunc(s.cells, func(cell []byte) bool { return shapeOf(cell).hasMark() })
	if hasDecimals && !slices.ContainsFunc(s.cells, r.isKnownName) {
		return fmt.Errorf("line %d holds numbers where the header should be; add a line of column names, one of them %.60q",
			s.line, r.options.Rules.Label)
	}
	return nil
}

// nextRow reads a record that fits the header. Empty cells at the end may be more or fewer.
func (r *Reader) nextRow(s *scanner) error {
	if err := s.next(); err != nil {
		return err
	}
	cells := len(s.cells)
	if cells < r.named || cells > r.width && slices.ContainsFunc(s.cells[r.width:], func(cell []byte) bool { return len(cell) > 0 }) {
		return fmt.Errorf("line %d: the header has %d cells and this line has %d; the separator is %q, and a cell that holds one needs quotes",
			s.line, r.width, cells, r.separator)
	}
	if s != r.scanner {
		r.rows++
	}
	return nil
}

// Next returns the next rows, or io.EOF. Later calls leave the batch as it is.
func (r *Reader) Next() (arrowipc.Batch, error) {
	const maxRows, maxBytes = 1024, 8 << 20
	b := arrowipc.Batch{Columns: make([]arrowipc.Column, len(r.columns))}
	expected := int(min(r.rows, maxRows, int64(maxBytes/8/max(len(r.columns), 1))))
	for i, f := range r.schema.Fields {
		b.Columns[i] = arrowipc.Empty(f)
		b.Columns[i].Data = slices.Grow(b.Columns[i].Data, (expected+1)*f.Width)
	}
	for size := 0; b.Len < maxRows && size < maxBytes; b.Len++ {
		if err := r.nextRow(r.scanner); errors.Is(err, io.EOF) && b.Len > 0 {
			break
		} else if err != nil {
			return arrowipc.Batch{}, err
		}
		for i := range r.columns {
			c := &r.columns[i]
			var cell []byte
			if c.index < len(r.scanner.cells) {
				cell = r.scanner.cells[c.index]
			}
			if size += max(len(cell), 8); !r.appendCell(&b.Columns[i], c, cell) {
				return arrowipc.Batch{}, fmt.Errorf("line %d, column %.60q: the file changed while it was being read", r.scanner.line, c.name)
			}
		}
	}
	return b, nil
}
