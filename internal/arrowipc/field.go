package arrowipc

import (
	"fmt"

	"github.com/apache/arrow-go/v18/arrow"
)

// layout is the way in which a type arranges its buffers and children.
type layout uint8

const (
	layoutNull        layout = iota // no buffers
	layoutBits                      // Data has one bit for each row
	layoutFixed                     // Data has Width bytes for each row
	layoutBytes                     // Data has offsets into Extra
	layoutViews                     // Data has views of Variadic
	layoutList                      // Data has offsets into the child
	layoutListView                  // Data has offsets into the child, Extra has sizes
	layoutFixedList                 // the child has Width values for each row
	layoutStruct                    // each child has one value for each row
	layoutSparseUnion               // Data has type codes
	layoutDenseUnion                // Data has type codes, Extra has offsets into the children
	layoutRuns                      // the children are run ends and values
)

func (l layout) hasValidity() bool { return l != layoutNull && l < layoutSparseUnion }

func (l layout) hasData() bool {
	return l != layoutNull && l != layoutFixedList && l != layoutStruct && l != layoutRuns
}

func (l layout) hasExtra() bool {
	return l == layoutBytes || l == layoutListView || l == layoutDenseUnion
}

// Field describes a column, or a part of a nested one.
type Field struct {
	// Kind is the id of Storage.
	Kind   arrow.Type
	layout layout
	// Width is the size in bytes of a value, an offset or a dictionary index, or the number of
	// values in a fixed-size list.
	Width int
	// Values describes the values of a dictionary.
	Values   *Field
	Children []*Field

	arrow.Field
	// Storage is Type with any extension taken off.
	Storage arrow.DataType

	scale                int // of a decimal
	dictionaryID         int64
	signedIndex, ordered bool // of a dictionary
}

// NewField works out how a field's columns are laid out.
func NewField(field arrow.Field) (*Field, error) {
	f := &Field{Field: field, Storage: field.Type}
	if extension, ok := f.Storage.(arrow.ExtensionType); ok {
		f.Storage = extension.StorageType()
	}
	f.Kind = f.Storage.ID()
	if !f.setLayout() || f.Width < 0 {
		return nil, fmt.Errorf("column %.60q has the type %.80q, which is not supported", f.Name, f.Type)
	}
	if decimal, ok := f.Storage.(arrow.DecimalType); ok {
		f.scale = int(decimal.GetScale())
	}
	if dictionary, ok := f.Storage.(*arrow.DictionaryType); ok {
		f.signedIndex, f.ordered = arrow.IsSignedInteger(dictionary.IndexType.ID()), dictionary.Ordered
		var err error
		f.Values, err = NewField(arrow.Field{Name: f.Name, Type: dictionary.ValueType, Nullable: true})
		return f, err
	}
	if nested, ok := f.Storage.(arrow.NestedType); ok {
		for _, field := range nested.Fields() {
			child, err := NewField(field)
			if err != nil {
				return nil, err
			}
			f.Children = append(f.Children, child)
		}
	}
	return f, nil
}

func (f *Field) setLayout() bool {
	switch f.Kind {
	case arrow.NULL:
		f.layout = layoutNull
	case arrow.BOOL:
		f.layout = layoutBits
	case arrow.STRING, arrow.BINARY:
		f.layout, f.Width = layoutBytes, 4
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		f.layout, f.Width = layoutBytes, 8
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		f.layout, f.Width = layoutViews, viewSize
	case arrow.LIST, arrow.MAP:
		f.layout, f.Width = layoutList, 4
	case arrow.LARGE_LIST:
		f.layout, f.Width = layoutList, 8
	case arrow.LIST_VIEW:
		f.layout, f.Width = layoutListView, 4
	case arrow.LARGE_LIST_VIEW:
		f.layout, f.Width = layoutListView, 8
	case arrow.STRUCT:
		f.layout = layoutStruct
	case arrow.SPARSE_UNION:
		f.layout, f.Width = layoutSparseUnion, 1
	case arrow.DENSE_UNION:
		f.layout, f.Width = layoutDenseUnion, 1
	case arrow.RUN_END_ENCODED:
		f.layout = layoutRuns
	default:
		switch storage := f.Storage.(type) {
		case *arrow.FixedSizeListType:
			f.layout, f.Width = layoutFixedList, int(storage.Len())
		case arrow.FixedWidthDataType:
			f.layout, f.Width = layoutFixed, storage.BitWidth()/8
		default:
			return false
		}
	}
	return true
}

// IsList says whether each row is a list of values, in any of Arrow's layouts.
func (f *Field) IsList() bool {
	return f.layout == layoutList && f.Kind != arrow.MAP || f.layout == layoutListView || f.layout == layoutFixedList
}

// IsBytes says whether each row is a string or a binary value, in any of Arrow's layouts.
func (f *Field) IsBytes() bool {
	return f.layout == layoutBytes || f.layout == layoutViews || f.Kind == arrow.FIXED_SIZE_BINARY
}

// IsNumber says whether each row is a float, an integer, a boolean or a decimal.
func (f *Field) IsNumber() bool {
	return arrow.IsInteger(f.Kind) || arrow.IsFloating(f.Kind) || arrow.IsDecimal(f.Kind) || f.Kind == arrow.BOOL
}

// Plain describes the values under any dictionary or run-end encoding.
func (f *Field) Plain() *Field {
	switch {
	case f.Values != nil:
		return f.Values.Plain()
	case f.layout == layoutRuns:
		return f.Children[1].Plain()
	}
	return f
}
