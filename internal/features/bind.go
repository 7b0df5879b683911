package features

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
)

// Binding says where in one schema each of a list of features is found.
type Binding struct {
	Schema *arrowipc.Schema
	// Label is the label's column, or -1.
	Label int
	// Kept lists the columns that are not features.
	Kept []int

	width   int
	narrow  bool // every feature fits a float32 exactly
	scalars []boundScalar
	vectors []boundVector
}

type boundScalar struct {
	source
	feature int
}

type boundVector struct {
	source
	features []int // the feature that each element is
	inOrder  bool  // they are consecutive
}

// Bind finds features and the label by name.
func Bind(schema *arrowipc.Schema, rules Rules, names []string) (*Binding, error) {
	if len(names) == 0 {
		return nil, errors.New("the list of features is empty")
	}
	if len(names) > rules.MaxFeatures {
		return nil, tooManyFeatures(int64(len(names)), rules.MaxFeatures)
	}
	label, err := findLabel(schema, rules.Label)
	if err != nil {
		return nil, err
	}
	if label >= 0 && !givesNumber(schema.Fields[label]) && !schema.Fields[label].Plain().IsBytes() {
		return nil, fmt.Errorf("the label %.60q has the type %s; send text, integers or booleans",
			rules.Label, typeName(schema.Fields[label]))
	}
	b := &Binding{Schema: schema, Label: label, width: len(names), narrow: true}
	sources := sourcesOf(schema)
	used, err := b.place(names, sources)
	if err != nil {
		return nil, err
	}
	for i := range b.vectors {
		if err := b.vectors[i].finish(); err != nil {
			return nil, err
		}
	}
	// A struct is kept whole unless all of its members are features.
	for i, s := range sources {
		if !used[i] && (len(b.Kept) == 0 || b.Kept[len(b.Kept)-1] != s.column) {
			b.Kept = append(b.Kept, s.column)
		}
	}
	return b, nil
}

// place finds each name's source, and says which sources it used.
func (b *Binding) place(names []string, sources []source) ([]bool, error) {
	directory := sourcePicker(sources)
	used := make([]bool, len(sources))
	vectors := map[int]int{} // from a source to its place in b.vectors
	var missing []string
	for feature, name := range names {
		at := directory.find(name)
		base, element := splitElement(name)
		if element >= 0 {
			if list := directory.find(base); at == absent {
				at = list
			} else if list >= 0 && isVector(sources[list].field) {
				at = repeated
			} else {
				element = -1
			}
		}
		switch {
		case at == absent:
			missing = append(missing, name)
			continue
		case at == repeated || element < 0 && used[at]:
			return nil, occursTwice("feature", name)
		}
		s := sources[at]
		used[at], b.narrow = true, b.narrow && fitsFloat32(s.field)
		if element < 0 {
			if !givesNumber(s.field) {
				return nil, notNumeric(s)
			}
			b.scalars = append(b.scalars, boundScalar{s, feature})
			continue
		}
		if !isVector(s.field) && s.field.Kind != arrow.NULL && (!s.field.IsList() || !givesNumber(s.field.Children[0])) {
			return nil, fmt.Errorf("column %.60q has the type %s; send a list of numbers", s.name, typeName(s.field))
		}
		if _, seen := vectors[at]; !seen {
			vectors[at], b.vectors = len(b.vectors), append(b.vectors, boundVector{source: s})
		}
		if err := b.vectors[vectors[at]].add(element, feature, len(names)); err != nil {
			return nil, err
		}
	}
	if len(missing) == 1 {
		return nil, fmt.Errorf("the feature %s is missing; the columns are %s", List(missing), ColumnList(b.Schema))
	} else if len(missing) > 1 {
		return nil, fmt.Errorf("the features %s are missing; the columns are %s", List(missing), ColumnList(b.Schema))
	}
	return used, nil
}

// splitElement splits "v[3]" into "v" and 3. For any other name the element is -1.
func splitElement(name string) (base string, element int) {
	open := strings.LastIndexByte(name, '[')
	if open < 0 || !strings.HasSuffix(name, "]") {
		return name, -1
	}
	n, err := strconv.ParseUint(name[open+1:len(name)-1], 10, 31)
	if err != nil {
		return name, -1
	}
	return name[:open], int(n)
}

func (v *boundVector) add(element, feature, features int) error {
	if element >= features {
		return v.partial()
	}
	for len(v.features) <= element {
		v.features = append(v.features, absent)
	}
	if v.features[element] != absent {
		return occursTwice("feature", fmt.Sprintf("%s[%d]", v.name, element))
	}
	v.features[element] = feature
	return nil
}

func (v *boundVector) finish() error {
	if slices.Contains(v.features, absent) {
		return v.partial()
	}
	if v.field.Kind == arrow.FIXED_SIZE_LIST && v.field.Width != len(v.features) {
		return fmt.Errorf("the list %.60q has %d values where %d are expected; send lists of one width", v.name, v.field.Width, len(v.features))
	}
	v.inOrder = true
	for element, feature := range v.features {
		v.inOrder = v.inOrder && feature == v.features[0]+element
	}
	return nil
}

func (v *boundVector) partial() error {
	return fmt.Errorf("the features have only some elements of the list %.60q; a list is used whole", v.name)
}

func fitsFloat32(f *arrowipc.Field) bool {
	switch f = f.Plain(); {
	case f.IsList():
		return fitsFloat32(f.Children[0])
	case isSparkVector(f):
		return fitsFloat32(f.Children[sparkValues])
	}
	return f.Kind == arrow.FLOAT32 || f.Width <= 2
}
