package arrowipc

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
)

// Empty returns a column with no rows, which rows can be appended to.
func Empty(f *Field) Column {
	c := Column{Field: f, Children: make([]Column, len(f.Children))}
	for i, child := range f.Children {
		c.Children[i] = Empty(child)
	}
	if f.layout == layoutBytes || f.layout == layoutList {
		c.Data = make([]byte, f.Width)
	}
	if f.Values != nil {
		c.Dictionary = &Dictionary{Values: Empty(f.Values)}
	}
	return c
}

// Gatherer copies chosen rows of batches into a batch of its own, with nothing left over: no
// unused part of a buffer and no unused dictionary value. arrow-go's slices and Take keep both,
// so that a few rows of a large file would not fit a Kafka message.
type Gatherer struct {
	batch  Batch
	copier copier
}

// NewGatherer starts an empty batch, which may grow to the limit.
func NewGatherer(fields []*Field, limits Limits) *Gatherer {
	g := &Gatherer{copier: copier{budget: &budget{Limits: limits.OrDefaults()}}}
	for _, f := range fields {
		g.batch.Columns = append(g.batch.Columns, Empty(f))
	}
	return g
}

// Add copies the rows of b. After an error the gatherer is of no use.
func (g *Gatherer) Add(b Batch) error {
	for i := range b.Columns {
		if err := g.copier.rows(&g.batch.Columns[i], &b.Columns[i], b.Offset, b.Len); err != nil {
			return fmt.Errorf("column %.60q: %w", b.Columns[i].Field.Name, err)
		}
	}
	g.batch.Len += b.Len
	return nil
}

// Batch returns the rows so far.
func (g *Gatherer) Batch() Batch { return g.batch }

// extend adds a delta. The first one copies the values, which until then lie in the input.
func (d *Dictionary) extend(delta *Column, budget *budget) error {
	if d.copier == nil {
		sent := d.Values
		d.Values, d.copier = Empty(sent.Field), &copier{budget: budget}
		if err := d.copier.rows(&d.Values, &sent, 0, sent.Len); err != nil {
			return err
		}
	}
	return d.copier.rows(&d.Values, delta, 0, delta.Len)
}

// copier appends rows to columns that began as [Empty]. Views, runs and dictionaries let a few
// bytes stand for many, so it pays for what it writes.
type copier struct {
	budget *budget
	// Where each dictionary value went, by its place in the source and by its bytes.
	byPlace map[dictionaryPlace]int
	byValue map[dictionaryValue]int
}

type dictionaryPlace struct {
	to, from *Dictionary
	index    int
}

type dictionaryValue struct {
	to    *Dictionary
	value string
}

func (p *copier) rows(to, from *Column, start, n int) error {
	f := to.Field
	cost := int64(n)
	if f.layout.hasData() {
		cost *= int64(max(f.Width, 1))
	}
	if err := p.budget.spend(cost); err != nil {
		return err
	}
	if int64(to.Len)+int64(n) >= math.MaxInt32 {
		return errOverflow
	}
	appendNulls(to, from, start, n)
	var err error
	switch {
	case f.layout == layoutFixed && f.Values == nil, f.layout == layoutSparseUnion:
		to.Data = append(to.Data, from.Data[start*f.Width:(start+n)*f.Width]...)
		err = p.children(to, from, start, n)
	case f.layout == layoutNull, f.layout == layoutStruct:
		err = p.children(to, from, start, n)
	case f.layout == layoutFixedList:
		err = p.children(to, from, start*f.Width, n*f.Width)
	default:
		for i := 0; i < n && err == nil; i++ {
			err = p.row(to, to.Len+i, from, start+i)
		}
	}
	to.Len += n
	return err
}

func (p *copier) children(to, from *Column, start, n int) error {
	for i := range to.Children {
		if err := p.rows(&to.Children[i], &from.Children[i], start, n); err != nil {
			return err
		}
	}
	return nil
}

func appendNulls(to, from *Column, start, n int) {
	if to.Field.layout == layoutNull {
		to.Nulls += n
		return
	}
	for i := 0; i < n && (to.Nulls > 0 || from.Nulls > 0); i++ {
		null := from.IsNull(start + i)
		if null && to.Nulls == 0 {
			to.Validity = slices.Repeat([]byte{0xFF}, (to.Len+i+7)/8)
		}
		if null {
			to.Nulls++
		}
		if to.Nulls > 0 {
			to.Validity = appendBit(to.Validity, to.Len+i, !null)
		}
	}
}

func appendBit(bitmap []byte, i int, set bool) []byte {
	if i>>3 == len(bitmap) {
		bitmap = append(bitmap, 0)
	}
	if bitmap[i>>3] &^= 1 << (i & 7); set {
		bitmap[i>>3] |= 1 << (i & 7)
	}
	return bitmap
}

// row copies one row of the layouts whose buffers must be renumbered.
func (p *copier) row(to *Column, at int, from *Column, row int) error {
	width := to.Field.Width
	switch to.Field.layout {
	case layoutBits:
		to.Data = appendBit(to.Data, at, from.Bool(row))
		return nil
	case layoutBytes, layoutViews:
		var value []byte
		if !from.IsNull(row) {
			value = from.Bytes(row)
		}
		if err := p.budget.spend(int64(len(value))); err != nil {
			return err
		}
		return to.appendBytes(value)
	case layoutList, layoutListView:
		start, n := from.List(row)
		if from.IsNull(row) {
			n = 0
		}
		offset := to.Children[0].Len + n
		if to.Field.layout == layoutListView {
			offset -= n
			to.Extra = le.AppendUint64(to.Extra, uint64(n))[:len(to.Extra)+width]
		}
		return errors.Join(appendInt(&to.Data, width, offset), p.children(to, from, start, n))
	case layoutDenseUnion:
		member := from.member(row)
		to.Data, to.Extra = append(to.Data, from.Data[row]), le.AppendUint32(to.Extra, uint32(to.Children[member].Len))
		return p.rows(&to.Children[member], &from.Children[member], int(unsignedAt(from.Extra, 4, row)), 1)
	case layoutRuns:
		ends := &to.Children[0]
		ends.Len++
		return errors.Join(appendInt(&ends.Data, ends.Field.Width, at+1), p.rows(&to.Children[1], &from.Children[1], from.run(row), 1))
	default:
		return p.index(to, from, row)
	}
}

func (c *Column) appendBytes(value []byte) error {
	if c.Field.layout == layoutBytes {
		c.Extra = append(c.Extra, value...)
		return appendInt(&c.Data, c.Field.Width, len(c.Extra))
	}
	var view [viewSize]byte
	le.PutUint32(view[:], uint32(len(value)))
	if copy(view[4:], value); len(value) > viewInline {
		if len(c.Variadic) == 0 {
			c.Variadic = [][]byte{nil}
		}
		if len(c.Variadic[0])+len(value) > math.MaxInt32 {
			return errOverflow
		}
		le.PutUint64(view[8:], uint64(len(c.Variadic[0]))<<32)
		c.Variadic[0] = append(c.Variadic[0], value...)
	}
	c.Data = append(c.Data, view[:]...)
	return nil
}

// index copies a dictionary index, and the value that it stands for if that is new.
func (p *copier) index(to, from *Column, row int) error {
	if from.IsNull(row) {
		return appendInt(&to.Data, to.Field.Width, 0)
	}
	if p.byPlace == nil {
		p.byPlace, p.byValue = map[dictionaryPlace]int{}, map[dictionaryValue]int{}
	}
	place := dictionaryPlace{to.Dictionary, from.Dictionary, from.Index(row)}
	index, known := p.byPlace[place]
	if !known {
		var err error
		if index, err = p.dictionaryValue(place); err != nil {
			return err
		}
		p.byPlace[place] = index
	}
	width := to.Field.Width
	if dictionary, ok := to.Field.Storage.(*arrow.DictionaryType); ok && arrow.IsUnsignedInteger(dictionary.IndexType.ID()) && width < 4 && index < 1<<(8*width) {
		to.Data = le.AppendUint16(to.Data, uint16(index))[:len(to.Data)+width]
		return nil
	}
	return appendInt(&to.Data, width, index)
}

// dictionaryValue keeps values unique, as pandas demands, when rows come from several dictionaries.
func (p *copier) dictionaryValue(place dictionaryPlace) (int, error) {
	const entrySize = 128
	if err := p.budget.spend(entrySize); err != nil {
		return 0, err
	}
	to, from := &place.to.Values, &place.from.Values
	if f := from.Field; (f.IsBytes() || f.layout == layoutFixed) && !from.IsNull(place.index) {
		value := dictionaryValue{place.to, string(from.Bytes(place.index))}
		if index, known := p.byValue[value]; known {
			return index, p.budget.spend(int64(len(value.value)))
		}
		p.byValue[value] = to.Len
	}
	index := to.Len
	return index, p.rows(to, from, place.index, 1)
}

var errOverflow = fmt.Errorf("%w: its rows do not fit one batch of their type", ErrTooLarge)

// appendInt appends a signed integer that is not negative.
func appendInt(data *[]byte, width, value int) error {
	if uint64(value)>>(8*width-1) != 0 {
		return errOverflow
	}
	*data = le.AppendUint64(*data, uint64(value))[:len(*data)+width]
	return nil
}
