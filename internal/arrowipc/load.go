package arrowipc

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"unsafe"

	"github.com/apache/arrow-go/v18/arrow/ipc"
)

// loader lays columns over the body of one frame. The frame lists a node for each column and
// child, and then their buffers, both in the schema's order.
type loader struct {
	budget       budget
	inflater     inflater
	dictionaries map[int64]*Dictionary

	nodes, buffers, variadic []byte
	body                     []byte
	compression              compression
	bigEndian                bool
	unionValidity            bool  // before Arrow 1.0, unions had a validity buffer
	err                      error // the first fault in a buffer
}

var errMismatch = errors.New("the batch does not have the columns that its schema lists")

// batch loads a record batch into b, reusing b's columns.
func (l *loader) batch(b *Batch, fields []*Field, f *frame, header table) error {
	l.nodes, l.buffers = header.vector(batchNodes, 16), header.vector(batchBuffers, 16)
	l.variadic, l.body = header.vector(batchVariadic, 8), f.body
	l.unionValidity, l.err = f.version < ipc.MetadataV5, nil
	l.compression = uncompressed
	if how := header.child(batchCompression); how.present() {
		l.compression = compression(how.scalar(0, 1))
	}
	rows := header.scalar(batchLength, 8)
	if f.metadata.broken || rows < 0 {
		return errMetadata
	}
	if len(l.nodes)/16 < len(fields) {
		return errMismatch
	}
	if err := l.checkLength(rows); err != nil {
		return err
	}
	// A file's footer can list one frame any number of times, so even metadata is paid for.
	if err := l.budget.spend(int64(len(l.nodes)/16+1)*int64(unsafe.Sizeof(Column{})) + 2*int64(len(f.metadata.data))); err != nil {
		return err
	}
	b.Columns, b.Offset, b.Len = resize(b.Columns, len(fields)), 0, int(rows)
	for i := 0; i < len(fields); i++ {
		if i += l.plainColumns(b.Columns[i:], fields[i:], b.Len); i == len(fields) {
			break
		}
		err := l.column(&b.Columns[i], fields[i])
		if err == nil && b.Columns[i].Len != b.Len {
			err = fmt.Errorf("it has %d rows in a batch of %d", b.Columns[i].Len, b.Len)
		}
		if err != nil {
			return fmt.Errorf("column %.60q: %w", fields[i].Name, err)
		}
	}
	if len(l.nodes) > 0 || len(l.buffers) > 0 {
		return errMismatch
	}
	return nil
}

// plainColumns is a short cut for what a wide table mostly is: fixed-width values with no nulls,
// as they lie. It loads such columns until it meets anything else or any fault, and counts them.
func (l *loader) plainColumns(columns []Column, fields []*Field, rows int) (done int) {
	if l.compression != uncompressed || l.bigEndian {
		return 0
	}
	nodes, buffers, body := l.nodes, l.buffers, l.body
	credit := uint64(l.budget.MaxBytes - l.budget.spent)
	for ; done < len(fields) && len(nodes) >= 16 && len(buffers) >= 32; done++ {
		f, c := fields[done], &columns[done]
		offset, size, need := le.Uint64(buffers[16:]), le.Uint64(buffers[24:]), uint64(rows)*uint64(f.Width)
		if f.layout != layoutFixed || f.Values != nil || le.Uint64(nodes) != uint64(rows) || le.Uint64(nodes[8:]) != 0 ||
			offset > uint64(len(body)) || size > uint64(len(body))-offset || size < need || size > credit {
			break
		}
		if c.Field != f || c.Validity != nil {
			*c = Column{Field: f}
		}
		c.Len, c.Nulls, c.Data = rows, 0, body[offset:offset+need:offset+need]
		nodes, buffers, credit = nodes[16:], buffers[32:], credit-size
	}
	l.nodes, l.buffers, l.budget.spent = nodes, buffers, l.budget.MaxBytes-int64(credit)
	return done
}

// checkLength counts a value as at least one bit, since some types need no buffer at all.
func (l *loader) checkLength(n int64) error {
	if err := l.budget.Fit(n / 8); err != nil || n < math.MaxInt32 {
		return err
	}
	return fmt.Errorf("it claims %d values in one batch, over Arrow's portable limit of %d", n, math.MaxInt32-1)
}

func (l *loader) column(c *Column, f *Field) error {
	if len(l.nodes) < 16 {
		return errMismatch
	}
	length, nulls := int64(le.Uint64(l.nodes)), int64(le.Uint64(l.nodes[8:]))
	l.nodes = l.nodes[16:]
	if nulls < 0 || nulls > length {
		return fmt.Errorf("it claims %d nulls in %d rows", nulls, length)
	}
	if err := l.checkLength(length); err != nil {
		return err
	}
	if c.Field != f {
		*c = Column{Field: f}
	}
	c.Len, c.Nulls = int(length), int(nulls)
	if l.loadBuffers(c); l.err != nil {
		return l.err
	}
	if len(f.Children) > 0 {
		c.Children = resize(c.Children, len(f.Children))
		for i, child := range f.Children {
			if err := l.column(&c.Children[i], child); err != nil {
				return err
			}
		}
	}
	if f.Values != nil {
		if c.Dictionary = l.dictionaries[f.dictionaryID]; c.Dictionary == nil {
			if c.Nulls < c.Len {
				return errors.New("its dictionary was not sent; every message must carry its own")
			}
			c.Dictionary = &Dictionary{Values: Empty(f.Values)}
			l.dictionaries[f.dictionaryID] = c.Dictionary
		}
	}
	if l.bigEndian {
		c.swapBytes()
	}
	return c.check()
}

func (l *loader) loadBuffers(c *Column) {
	layout := c.Field.layout
	if layout.hasValidity() {
		c.Validity = l.buffer()
	} else if l.unionValidity && (layout == layoutSparseUnion || layout == layoutDenseUnion) {
		l.buffer()
	}
	if layout.hasData() {
		c.Data = l.buffer()
	}
	if layout.hasExtra() {
		c.Extra = l.buffer()
	}
	if layout != layoutViews {
		return
	}
	if len(l.variadic) < 8 || le.Uint64(l.variadic) > uint64(len(l.buffers)/16) {
		l.err = errMismatch
		return
	}
	c.Variadic, l.variadic = resize(c.Variadic, int(le.Uint64(l.variadic))), l.variadic[8:]
	for i := range c.Variadic {
		c.Variadic[i] = l.buffer()
	}
}

// buffer returns the next buffer, or sets l.err.
func (l *loader) buffer() []byte {
	if l.err != nil {
		return nil
	}
	if len(l.buffers) < 16 {
		l.err = errMismatch
		return nil
	}
	offset, size := le.Uint64(l.buffers), le.Uint64(l.buffers[8:])
	l.buffers = l.buffers[16:]
	if size == 0 {
		return nil
	}
	if end := uint64(len(l.body)); offset > end || size > end-offset {
		l.err = fmt.Errorf("a buffer of %d bytes at %d lies outside the body of %d", size, offset, end)
		return nil
	}
	data := l.body[offset : offset+size : offset+size]
	if l.compression != uncompressed {
		data, l.err = l.inflater.inflate(l.compression, data, &l.budget)
		return data
	}
	l.err = l.budget.spend(int64(size))
	return data
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }
