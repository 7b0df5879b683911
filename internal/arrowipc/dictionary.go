package arrowipc

// Dictionary holds the values of dictionary-encoded columns. A delta adds to it in place, which
// leaves earlier indices right; a replacement is another Dictionary.
type Dictionary struct {
	Values Column
	copier *copier // set once a delta has come
}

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

type dictionaryPlace struct {
	to, from *Dictionary
	index    int
}

type dictionaryValue struct {
	to    *Dictionary
	value string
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
		// The order of categories, and those with no row, mean something to pandas and R.
		const small = 256
		first, end := place.index, place.index+1
		if size := from.Dictionary.Values.Len; size <= small || to.Field.ordered {
			first, end = 0, size
		}
		for i := first; i < end; i++ {
			if err := p.addValue(dictionaryPlace{place.to, place.from, i}); err != nil {
				return err
			}
		}
		index = p.byPlace[place]
	}
	width := to.Field.Width
	if !to.Field.signedIndex && width < 4 && index < 1<<(8*width) {
		to.Data = le.AppendUint16(to.Data, uint16(index))[:len(to.Data)+width]
		return nil
	}
	return appendInt(&to.Data, width, index)
}

// addValue keeps values unique, as pandas demands, when rows come from several dictionaries.
func (p *copier) addValue(place dictionaryPlace) error {
	if _, known := p.byPlace[place]; known {
		return nil
	}
	const entrySize = 128
	if err := p.budget.spend(entrySize); err != nil {
		return err
	}
	to, from := &place.to.Values, &place.from.Values
	if f := from.Field; (f.IsBytes() || f.layout == layoutFixed) && !from.IsNull(place.index) {
		value := dictionaryValue{place.to, string(from.Bytes(place.index))}
		if index, known := p.byValue[value]; known {
			p.byPlace[place] = index
			return p.budget.spend(int64(len(value.value)))
		}
		p.byValue[value] = to.Len
	}
	p.byPlace[place] = to.Len
	return p.rows(to, from, place.index, 1)
}
