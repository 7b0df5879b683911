// Package features turns Arrow columns into rows of numbers and their classes, and lays out the
// columns that go with a projection. Messages and files both go through it, so the same table
// gives the same result in either.
package features

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/klproj/klproj/internal/arrowipc"
)

// Rules say which columns are the label and the features.
type Rules struct {
	Label             string
	Features, Exclude []string // names or globs
	MaxFeatures       int
}

// OrDefaults fills in the label and the limit if they are zero.
func (r Rules) OrDefaults() Rules {
	r.Label, r.MaxFeatures = cmp.Or(r.Label, "label"), cmp.Or(max(r.MaxFeatures, 0), 4096)
	return r
}

// Choice is the columns of one schema that the rules make features.
type Choice struct {
	// LeftOut names the numeric columns that the default rules passed over.
	LeftOut []string

	sources []source
	limit   int
	widths  []int // of the vectors, when names was made
	names   []string
}

// source is a column or a member of a struct that can give features.
type source struct {
	name   string
	field  *arrowipc.Field
	column int
	member int // -1 for a whole column
}

// sourcesOf lists every column of a schema, a struct's members in place of the struct.
func sourcesOf(schema *arrowipc.Schema) []source {
	sources := make([]source, 0, len(schema.Fields))
	for i, f := range schema.Fields {
		if !isRecord(f) {
			sources = append(sources, source{validText(f.Name), f, i, -1})
			continue
		}
		for j, member := range f.Children {
			sources = append(sources, source{validText(f.Name + "." + member.Name), member, i, j})
		}
	}
	return sources
}

// Choose applies the rules to a schema.
func Choose(schema *arrowipc.Schema, rules Rules) (*Choice, error) {
	label, err := findLabel(schema, rules.Label)
	if err != nil {
		return nil, err
	}
	all := sourcesOf(schema)
	picker := sourcePicker(all)
	for i, s := range all {
		if s.member >= 0 { // a struct's name picks its members
			picker.add(schema.Fields[s.column].Name, i)
		}
	}
	excluded := make([]bool, len(all))
	for _, pattern := range rules.Exclude {
		found, _ := picker.pick(pattern)
		for _, i := range found {
			excluded[i] = true
		}
	}
	c := &Choice{limit: rules.MaxFeatures}
	if len(rules.Features) == 0 {
		var open []source
		for i, s := range all {
			if !excluded[i] && s.column != label {
				open = append(open, s)
			}
		}
		return c, c.chooseByDefault(schema, open)
	}
	for _, pattern := range rules.Features {
		found := false
		picked, named := picker.pick(pattern)
		for _, i := range picked {
			s := all[i]
			switch {
			case named && s.column == label:
				return nil, fmt.Errorf("column %.60q is the label, and cannot also be a feature", s.name)
			case named && !givesNumber(s.field) && !isVector(s.field):
				return nil, notNumeric(s)
			case named || s.column != label && (s.field.IsNumber() || isVector(s.field)):
				if found = true; !excluded[i] {
					c.sources, excluded[i] = append(c.sources, s), true
				}
			}
		}
		if !found {
			return nil, fmt.Errorf("no numeric column matches the feature %.60q; the columns are %s", pattern, ColumnList(schema))
		}
	}
	if len(c.sources) == 0 {
		return nil, errors.New("every feature is also excluded")
	}
	return c, nil
}

func (c *Choice) chooseByDefault(schema *arrowipc.Schema, open []source) error {
	var numbers, vectors []source
	indexes := pandasIndexes(schema)
	for _, s := range open {
		column := schema.Fields[s.column]
		switch {
		case !s.field.IsNumber() && !isVector(s.field):
		case s.member >= 0 && slices.ContainsFunc(column.Children, func(f *arrowipc.Field) bool { return !givesNumber(f) }):
			// Only a struct of nothing but numbers is taken for features.
		case IsIdentifier(s.field.Name) || indexes[column.Name]:
			c.LeftOut = append(c.LeftOut, s.name)
		case s.field.IsNumber():
			numbers = append(numbers, s)
		default:
			vectors = append(vectors, s)
		}
	}
	chosen, others := numbers, vectors
	if len(vectors) == 1 {
		chosen, others = vectors, numbers
	}
	c.sources = chosen
	for _, s := range others {
		c.LeftOut = append(c.LeftOut, s.name)
	}
	switch {
	case len(chosen) > 0:
		return nil
	case len(vectors) > 1:
		return fmt.Errorf("columns %.60q and %.60q are both lists of numbers; choose with --features", vectors[0].name, vectors[1].name)
	}
	return fmt.Errorf("no column can be a feature: features are numbers or one list of numbers, and the columns are %s", ColumnList(schema))
}

// Names returns the features, which for a list of variable size depend on the rows. It returns
// none, and no error, if such a list has no row to tell its width. The slice is the same for as
// long as the names are.
func (c *Choice) Names(batches []arrowipc.Batch) ([]string, error) {
	if c.names != nil && len(c.widths) == 0 {
		return c.names, nil
	}
	var room [4]int
	widths, total := room[:0], int64(0)
	for _, s := range c.sources {
		width := 1
		if isVector(s.field) {
			if width = vectorWidth(s, batches); width == 0 {
				return nil, nil
			}
			widths = append(widths, width)
		}
		total += int64(width)
	}
	if c.names != nil && slices.Equal(widths, c.widths) {
		return c.names, nil
	}
	if total > int64(c.limit) {
		return nil, tooManyFeatures(total, c.limit)
	}
	names, rest := make([]string, 0, total), widths
	for _, s := range c.sources {
		if !isVector(s.field) {
			names = append(names, s.name)
			continue
		}
		for i := range rest[0] {
			names = append(names, s.name+"["+strconv.Itoa(i)+"]")
		}
		rest = rest[1:]
	}
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		if seen[name] {
			return nil, occursTwice("feature", name)
		}
		seen[name] = true
	}
	c.names, c.widths = names, slices.Clone(widths)
	return names, nil
}

var identifier = regexp.MustCompile(`(?i)^(|id|.*_id|index|level_\d+|__index_level_\d+__|unnamed: \d+|row[._]?names?|\.\.\.1)$`)

// IsIdentifier says whether a column's name marks it as an id, or as an index of pandas or R.
func IsIdentifier(name string) bool { return identifier.MatchString(name) }

func pandasIndexes(schema *arrowipc.Schema) map[string]bool {
	var pandas struct {
		Indexes []any `json:"index_columns"`
	}
	text, found := schema.Arrow.Metadata().GetValue("pandas")
	if !found || json.Unmarshal([]byte(text), &pandas) != nil {
		return nil
	}
	indexes := map[string]bool{}
	for _, index := range pandas.Indexes {
		if name, stored := index.(string); stored { // a range index is an object, and has no column
			indexes[name] = true
		}
	}
	return indexes
}

func tooManyFeatures(count int64, limit int) error {
	return fmt.Errorf("there are %d features, over the limit of %d (max-features)", count, limit)
}

func occursTwice(what, name string) error {
	return fmt.Errorf("the %s name %.60q occurs twice; give each column its own name", what, name)
}

func notNumeric(s source) error {
	return fmt.Errorf("the feature %.60q has the type %s; send numbers", s.name, typeName(s.field))
}

func typeName(f *arrowipc.Field) string {
	if len(f.Children) > 0 { // a nested type's description holds users' text
		return fmt.Sprintf("%.80q", f.Type.String())
	}
	return f.Plain().Storage.Name()
}
