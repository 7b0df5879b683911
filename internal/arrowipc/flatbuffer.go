package arrowipc

import (
	"encoding/binary"
	"errors"
)

var le = binary.LittleEndian

var errMetadata = errors.New("damaged Arrow metadata: an offset or a count points outside it")

// The slots of Arrow's metadata tables, from Message.fbs, Schema.fbs and File.fbs.
const (
	messageVersion, messageKind, messageHeader, messageBodyLength, messageMetadata = 0, 1, 2, 3, 4

	schemaEndianness, schemaFields, schemaMetadata = 0, 1, 2

	fieldName, fieldTypeKind, fieldType, fieldDictionary, fieldChildren, fieldMetadata = 0, 2, 3, 4, 5, 6

	batchLength, batchNodes, batchBuffers, batchCompression, batchVariadic = 0, 1, 2, 3, 4

	dictionaryID, dictionaryBatch, dictionaryIsDelta = 0, 1, 2

	footerVersion, footerSchema, footerDictionaries, footerBatches = 0, 1, 2, 3
)

// flatbuffer reads metadata with every access checked, which the flatbuffers library leaves to
// a verifier that it has no Go version of. A bad access gives zeros and sets broken, so that a
// caller can read several values and check once.
type flatbuffer struct {
	data   []byte
	broken bool
}

// table is a position in a flatbuffer. One that is absent has no slots.
type table struct {
	in    *flatbuffer
	at    int
	slots []byte
}

func (f *flatbuffer) bytes(at, n int) []byte {
	if at < 0 || n < 0 || at > len(f.data) || n > len(f.data)-at {
		f.broken = true
		return nil
	}
	return f.data[at : at+n : at+n]
}

// word reads a 32-bit integer.
func (f *flatbuffer) word(at int) uint32 {
	if at < 0 || at > len(f.data)-4 {
		f.broken = true
		return 0
	}
	return le.Uint32(f.data[at:])
}

// follow returns the position that the offset stored at a position points to.
func (f *flatbuffer) follow(at int) int { return at + int(f.word(at)) }

func (f *flatbuffer) root() table { return f.table(f.follow(0)) }

func (f *flatbuffer) table(at int) table {
	vtable := at - int(int32(f.word(at)))
	size := int(uint16(f.word(vtable)))
	if size%2 != 0 { // arrow-go would read the half slot at the end, unchecked
		f.broken = true
	}
	return table{in: f, at: at, slots: f.bytes(vtable+4, size-4)}
}

func (t table) present() bool { return t.slots != nil }

// position says where a slot's value is stored, or 0 if it has its default.
func (t table) position(slot int) int {
	if 2*slot+2 <= len(t.slots) {
		if offset := le.Uint16(t.slots[2*slot:]); offset != 0 {
			return t.at + int(offset)
		}
	}
	return 0
}

// scalar reads an integer of 1, 2, 4 or 8 bytes.
func (t table) scalar(slot, size int) int64 {
	if at := t.position(slot); at != 0 {
		if value := t.in.bytes(at, size); value != nil {
			return int64(unsignedAt(value, size, 0))
		}
	}
	return 0
}

func (t table) child(slot int) table {
	if at := t.position(slot); at != 0 {
		return t.in.table(t.in.follow(at))
	}
	return table{in: t.in}
}

// vector returns the elements of a vector, each of the given size, or the bytes of a string.
func (t table) vector(slot, size int) []byte {
	at := t.position(slot)
	if at == 0 {
		return nil
	}
	at = t.in.follow(at)
	return t.in.bytes(at+4, int(t.in.word(at))*size)
}

// count is the length of a vector of tables.
func (t table) count(slot int) int { return len(t.vector(slot, 4)) / 4 }

// element returns one of a vector of tables.
func (t table) element(slot, i int) table {
	return t.in.table(t.in.follow(t.in.follow(t.position(slot)) + 4 + 4*i))
}
