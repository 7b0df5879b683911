package arrowipc

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	flatbuffers "github.com/google/flatbuffers/go"
)

// Schema describes the columns of a batch. It does not change once made.
type Schema struct {
	Arrow  *arrow.Schema
	Fields []*Field

	bigEndian    bool
	dictionaries map[int64]*Field // the values' field, by id
	// The metadata that the schema was read from and its position there, which key the cache.
	source   []byte
	sourceAt int
}

// NewSchema describes columns that come from somewhere other than IPC data.
func NewSchema(schema *arrow.Schema) (*Schema, error) {
	s := &Schema{Arrow: schema, Fields: make([]*Field, schema.NumFields())}
	for i := range s.Fields {
		var err error
		if s.Fields[i], err = NewField(schema.Field(i)); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// sameColumns says whether batches of two schemas can share a stream.
func (s *Schema) sameColumns(other *Schema) bool {
	return s == other || slices.EqualFunc(s.Fields, other.Fields, func(a, b *Field) bool {
		return a.Name == b.Name && a.Nullable == b.Nullable && arrow.TypeEqual(a.Type, b.Type)
	})
}

// schemaCache holds the latest schemas, since several producers may share a partition.
type schemaCache []*Schema

// CachedSchemas is how many schemas a [Decoder] remembers. One that it remembers is the same pointer.
const CachedSchemas = 8

func (c *schemaCache) get(t table, limits Limits) (*Schema, error) {
	for _, s := range slices.Backward(*c) {
		if s.sourceAt == t.at && bytes.Equal(s.source, t.in.data) {
			return s, nil
		}
	}
	s, err := parseSchema(t, limits)
	if err != nil {
		return nil, err
	}
	if len(*c) == CachedSchemas {
		*c = slices.Delete(*c, 0, 1)
	}
	*c = append(*c, s)
	return s, nil
}

func parseSchema(t table, limits Limits) (s *Schema, err error) {
	if err := checkSchema(t, limits); err != nil {
		return nil, err
	}
	defer func() {
		// arrow-go's type constructors panic on parameters that make no sense.
		if cause := recover(); cause != nil {
			s, err = nil, fmt.Errorf("damaged Arrow schema: %.200v", fmt.Sprint(cause))
		}
	}()
	reader, err := ipc.NewReader(bytes.NewReader(schemaFrame(t)))
	if err != nil {
		return nil, fmt.Errorf("damaged Arrow schema: %.200q", err.Error())
	}
	defer reader.Release()
	if s, err = NewSchema(reader.Schema()); err != nil {
		return nil, err
	}
	s.bigEndian = t.scalar(schemaEndianness, 2) != 0
	s.source, s.sourceAt = bytes.Clone(t.in.data), t.at
	s.dictionaries = map[int64]*Field{}
	return s, s.findDictionaries(s.Fields, t, schemaFields)
}

// schemaFrame wraps a schema's table as a stream's first frame, wherever the table was found.
func schemaFrame(t table) []byte {
	b := flatbuffers.NewBuilder(len(t.in.data) + 64)
	return buildFrame(b, ipc.MessageSchema, embed(b, t), 0)
}

// embed copies a table into a new flatbuffer, with all of the old one: offsets are relative.
func embed(b *flatbuffers.Builder, t table) flatbuffers.UOffsetT {
	b.Prep(8, len(t.in.data))
	b.CreateByteVector(t.in.data)
	return b.Offset() - flatbuffers.SizeUOffsetT - flatbuffers.UOffsetT(t.at)
}

// findDictionaries notes the ids of dictionaries, which arrow-go keeps to itself.
func (s *Schema) findDictionaries(fields []*Field, parent table, slot int) error {
	if len(fields) > parent.count(slot) {
		return errMetadata
	}
	for i, f := range fields {
		t := parent.element(slot, i)
		if f.Values != nil {
			f.dictionaryID = t.child(fieldDictionary).scalar(dictionaryID, 8)
			if first, shared := s.dictionaries[f.dictionaryID]; !shared {
				s.dictionaries[f.dictionaryID] = f.Values
			} else if !arrow.TypeEqual(first.Type, f.Values.Type) {
				return errors.New("damaged Arrow schema: columns of different types share a dictionary")
			}
			f = f.Values
		}
		if err := s.findDictionaries(f.Children, t, fieldChildren); err != nil {
			return err
		}
	}
	return nil
}

// schemaCheck visits everything that arrow-go will allocate for. Tables and strings can be shared,
// so a few hundred bytes can describe billions of fields: each visit is paid for.
type schemaCheck struct {
	credit   int64
	maxDepth int
}

func checkSchema(t table, limits Limits) error {
	if err := limits.Fit(int64(len(t.in.data))); err != nil {
		return err
	}
	check := schemaCheck{credit: 8*int64(len(t.in.data)) + 4096, maxDepth: limits.MaxDepth}
	check.metadata(t, schemaMetadata)
	return check.fields(t, schemaFields, 1)
}

func (c *schemaCheck) fields(parent table, slot, depth int) error {
	const (
		timestampKind, timestampZone = 10, 1
		unionKind, unionCodes        = 14, 1
	)
	for i := 0; i < parent.count(slot) && c.credit >= 0; i++ {
		if depth > c.maxDepth {
			return fmt.Errorf("a column is nested at least %d levels deep, over the limit of %d (max-depth)", depth, c.maxDepth)
		}
		field := parent.element(slot, i)
		c.credit -= 64 + int64(len(field.vector(fieldName, 1)))
		c.metadata(field, fieldMetadata)
		switch field.scalar(fieldTypeKind, 1) {
		case timestampKind:
			c.credit -= int64(len(field.child(fieldType).vector(timestampZone, 1)))
		case unionKind:
			c.credit -= int64(len(field.child(fieldType).vector(unionCodes, 4)))
		}
		if err := c.fields(field, fieldChildren, depth+1); err != nil {
			return err
		}
	}
	if parent.in.broken {
		return errMetadata
	}
	if c.credit < 0 {
		return errors.New("damaged Arrow schema: it describes far more than its size can hold")
	}
	return nil
}

func (c *schemaCheck) metadata(owner table, slot int) {
	for i := 0; i < owner.count(slot) && c.credit >= 0; i++ {
		pair := owner.element(slot, i)
		c.credit -= 32 + int64(len(pair.vector(0, 1))+len(pair.vector(1, 1)))
	}
}
