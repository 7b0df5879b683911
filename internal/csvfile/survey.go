package csvfile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/features"
)

// column is what the survey found in one column, and what was decided.
type column struct {
	name  string
	index int
	count [shapes]int64
	first [shapes]place

	kind arrow.DataType
	// A feature's cells are all numbers or missing. In a label, NA and its like are missing too.
	isFeature, isLabel bool
	// toPoint marks numbers that are kept as text, but for their decimal comma.
	toPoint bool
}

// place is a cell, for a message to the user.
type place struct {
	line int
	text string
}

func (c *column) total(of ...shape) (n int64) {
	for _, shape := range of {
		n += c.count[shape]
	}
	return n
}

func (c *column) filled() int64 { return c.numbers() + c.total(boolean, formatted, words) }

func (c *column) numbers() int64 {
	return c.total(integer, code, markless, point, comma, pointOrGroup, commaOrGroup)
}

// survey counts the shapes of every cell, so that no type is fixed by the first rows.
func (r *Reader) survey(s *scanner) error {
	for {
		if err := r.nextRow(s); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for i, cell := range s.cells[:min(len(s.cells), len(r.columns))] {
			c, shape := &r.columns[i], shapeOf(cell)
			if c.count[shape]++; c.count[shape] == 1 {
				c.first[shape] = place{s.line, string(cell[:min(len(cell), 160)])}
			}
		}
	}
}

// decide gives each column its type, or finds the first cell that a feature cannot have.
func (r *Reader) decide() error {
	r.columns = slices.DeleteFunc(r.columns, func(c column) bool { return c.name == "" && c.filled() == 0 })
	r.assignRoles()
	wrongMark, err := r.findDecimalMark()
	if err != nil {
		return err
	}
	var worst *column
	var worstShape shape
	for i := range r.columns {
		c := &r.columns[i]
		c.chooseKind(wrongMark, r.options.AsTyped)
		for _, shape := range c.faults(wrongMark) {
			if worst == nil || c.first[shape].line < worst.first[worstShape].line {
				worst, worstShape = c, shape
			}
		}
	}
	if worst != nil {
		return worst.refuse(worstShape)
	}
	return nil
}

// faults lists the shapes that a feature has and must not.
func (c *column) faults(wrongMark []shape) []shape {
	if !c.isFeature {
		return nil
	}
	wrong := append([]shape{formatted, words}, wrongMark...)
	if c.count[boolean] < c.numbers() {
		wrong = append(wrong, boolean)
	}
	return slices.DeleteFunc(wrong, func(s shape) bool { return c.count[s] == 0 })
}

func (c *column) chooseKind(wrongMark []shape, asTyped bool) {
	filled := c.filled()
	allNumbers := filled > 0 && c.numbers()-c.total(wrongMark...)-c.count[code] == filled
	switch {
	case !c.isFeature && asTyped:
		c.kind, c.toPoint = arrow.BinaryTypes.String, allNumbers
	case !c.isFeature && filled == 0: // it may yet be a feature to a stage that has a model
		c.kind = arrow.Null
	case filled > 0 && c.count[integer] == filled:
		c.kind = arrow.PrimitiveTypes.Int64
	case filled > 0 && c.count[boolean] == filled:
		c.kind = arrow.FixedWidthTypes.Boolean
	case c.isFeature || allNumbers && (c.isLabel || !features.IsIdentifier(c.name)):
		c.kind = arrow.PrimitiveTypes.Float64
	default:
		c.kind = arrow.BinaryTypes.String
	}
}

// assignRoles finds the label, and the columns that the rules will take for features.
func (r *Reader) assignRoles() {
	rules := r.options.Rules
	names := make([]string, len(r.columns))
	for i, c := range r.columns {
		names[i] = c.name
	}
	named, matched := features.Pick(rules.Features, names)
	_, excluded := features.Pick(rules.Exclude, names)
	label, _ := features.Pick([]string{rules.Label}, names)
	var codes, empty, mixed []string
	for i := range r.columns {
		c := &r.columns[i]
		numeric := c.numbers() + c.total(boolean, formatted)
		switch {
		case named[i] && !excluded[i]:
			c.isFeature = true
		case label[i]:
			c.isLabel = true
		case excluded[i] || len(rules.Features) > 0 && !matched[i] || len(rules.Features) == 0 && features.IsIdentifier(c.name):
		case c.filled() == 0:
			empty = append(empty, c.name)
		case c.count[code] > 0 && c.total(point, comma, pointOrGroup, commaOrGroup) == 0:
			codes = append(codes, c.name)
		case 4*numeric >= c.filled(): // text among this many numbers is a fault, not a kind of column
			c.isFeature = true
		case numeric > 0:
			mixed = append(mixed, c.name)
		}
	}
	r.noteColumns("hold codes such as 007, and are kept as text; --features can name them", codes)
	r.noteColumns("are mostly text, with a few numbers, and are kept as text", mixed)
	if r.rows > 0 {
		r.noteColumns("have no values, and are not features", empty)
	}
}

func (r *Reader) noteColumns(what string, names []string) {
	if len(names) > 0 {
		r.notes = append(r.notes, fmt.Sprintf("these columns %s: %s", what, features.List(names)))
	}
}

// findDecimalMark returns the shapes that have the other mark.
func (r *Reader) findDecimalMark() ([]shape, error) {
	points, commas := []shape{point, pointOrGroup}, []shape{comma, commaOrGroup}
	var all column
	var doubt *column
	for i := range r.columns {
		c := &r.columns[i]
		if !c.isFeature {
			continue
		}
		for shape, n := range c.count {
			all.count[shape] += n
		}
		// Semicolons speak for a decimal comma, and then 1.234 beside 950 may be a thousand and more.
		if r.separator == ';' && c.count[pointOrGroup] > 0 && c.count[integer] > 0 || r.separator != ';' && c.count[commaOrGroup] > 0 {
			doubt = c
		}
	}
	switch {
	case r.options.DecimalMark == ',':
		return points, nil
	case r.options.DecimalMark == '.':
		return commas, nil
	case all.count[comma] > all.count[point]:
		return points, nil
	case all.count[point] > 0:
		return commas, nil
	case doubt != nil:
		at := doubt.first[commaOrGroup]
		if r.separator == ';' {
			at = doubt.first[pointOrGroup]
		}
		return nil, fmt.Errorf("line %d, column %.60q: %q is ambiguous, as its mark may start decimals or thousands; "+
			"give --decimal point or --decimal comma, or save the file without thousands separators", at.line, doubt.name, at.text)
	case all.count[commaOrGroup] > 0:
		return points, nil
	}
	return commas, nil
}

func (c *column) refuse(found shape) error {
	at := c.first[found]
	why := "is not a number; correct it, leave it empty, or leave the column out with --exclude"
	switch found {
	case formatted:
		why = "is not a plain number; save it without thousands separators, brackets, units or special signs"
	case point, pointOrGroup:
		why = "has a point, but the decimal mark here is a comma; use one mark, and no thousands separators"
	case comma, commaOrGroup:
		why = "has a comma, but the decimal mark here is a point; use one mark, and no thousands separators"
	}
	return fmt.Errorf("line %d, column %.60q: %.40q %s", at.line, c.name, strings.ToValidUTF8(at.text, ""), why)
}
