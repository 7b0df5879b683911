package arrowipc

import (
	"errors"
	"fmt"
	"math"
)

// Gatherer copies chosen rows of batches into a batch of its own, with nothing left over: no
// unused part of a buffer or of a large dictionary. arrow-go's slices and Take keep both, so that
// a few rows of a large file would not fit a Kafka message.
type Gatherer struct {
	batch  Batch
	copier copier
}

// NewGatherer starts an empty batch, which may grow to the limit. Its fields are those of the rows
// to come, or else the plain kind of a view or of runs.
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

// Restart empties the batch but keeps its dictionaries, so that later indices agree with earlier.
func (g *Gatherer) Restart() {
	g.batch.Len, g.copier.budget.spent = 0, 0
	clear(g.copier.byPlace) // it would keep every dictionary seen in memory
	for i := range g.batch.Columns {
		g.batch.Columns[i].restart()
	}
}

func (c *Column) restart() {
	*c = Column{Field: c.Field, Children: c.Children, Dictionary: c.Dictionary}
	if c.Field.layout == layoutBytes || c.Field.layout == layoutList {
		c.Data = make([]byte, c.Field.Width)
	}
	for i := range c.Children {
		c.Children[i].restart()
	}
}

// copier appends rows to columns that began as [Empty]. Views, runs and dictionaries let a few
// bytes stand for many, so it pays for what it writes.
type copier struct {
	budget *budget
	// Where each dictionary value went, by its place in the source and by its bytes.
	byPlace map[dictionaryPlace]int
	byValue map[dictionaryValue]int
}

func (p *copier) rows(to, from *Column, start, n int) error {
	f := to.Field
	if from.Field.layout == layoutRuns && f.layout != layoutRuns {
		for row := start; row < start+n; row++ {
			if err := p.rows(to, &from.Children[1], from.run(row), 1); err != nil {
				return err
			}
		}
		return nil
	}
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
	if f.layout == layoutNull {
		to.Nulls += n
	} else if to.Nulls > 0 || from.Nulls > 0 {
		for i := range n {
			to.setValid(to.Len+i, !from.IsNull(start+i))
		}
	}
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
