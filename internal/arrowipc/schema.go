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
	dictionaries map[int64]*dictionaryUse // by id
	// The metadata that the schema was read from and its position there, which key the cache.
	source   []byte
	sourceAt int
}

// dictionaryUse describes a dictionary's values, and counts the columns that share it.
type dictionaryUse struct {
	values  *Field
	columns int64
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
			s, err = nil, fmt.Errorf("cannot read the Arrow schema: %.200q", fmt.Sprint(cause))
		}
	}()
	reader, err := ipc.NewReader(bytes.NewReader(schemaFrame(t)))
	if err != nil {
		return nil, fmt.Errorf("cannot read the Arrow schema: %.200q", err.Error())
	}
	defer reader.Release()
	if s, err = NewSchema(reader.Schema()); err != nil {
		return nil, err
	}
	s.bigEndian = t.scalar(schemaEndianness, 2) != 0
	s.source, s.sourceAt = bytes.Clone(t.in.data), t.at
	s.dictionaries = map[int64]*dictionaryUse{}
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
			use := s.dictionaries[f.dictionaryID]
			if use == nil {
				use = &dictionaryUse{values: f.Values}
				s.dictionaries[f.dictionaryID] = use
			}
			if use.columns++; !arrow.TypeEqual(use.values.Type, f.Values.Type) {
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
