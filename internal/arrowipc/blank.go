package arrowipc

import (
	"github.com/apache/arrow-go/v18/arrow/ipc"
	flatbuffers "github.com/google/flatbuffers/go"
)

// shape is what fixes the layout of a frame's metadata.
type shape struct {
	kind                                  ipc.MessageType
	nodeCount, bufferCount, variadicCount int
}

// blank is a frame's metadata with its numbers left to fill in, at the positions given. Building
// it anew would be much of the cost of a small message.
type blank struct {
	shape
	frame                                        []byte
	id, rows, bodySize, nodes, buffers, variadic int
}

func newBlank(s shape) *blank {
	const unset = -1 // a builder leaves out a zero
	b := flatbuffers.NewBuilder(0)
	vector := func(size, n int) flatbuffers.UOffsetT {
		b.StartVector(size, n, 8)
		b.Pad(size * n)
		return b.EndVector(n)
	}
	var variadic flatbuffers.UOffsetT
	if s.variadicCount > 0 {
		variadic = vector(8, s.variadicCount)
	}
	buffers, nodes := vector(16, s.bufferCount), vector(16, s.nodeCount)
	b.StartObject(batchVariadic + 1)
	b.PrependInt64Slot(batchLength, unset, 0)
	b.PrependUOffsetTSlot(batchNodes, nodes, 0)
	b.PrependUOffsetTSlot(batchBuffers, buffers, 0)
	b.PrependUOffsetTSlot(batchVariadic, variadic, 0)
	header := b.EndObject()
	if s.kind == ipc.MessageDictionaryBatch {
		b.StartObject(dictionaryBatch + 1)
		b.PrependInt64Slot(dictionaryID, unset, 0)
		b.PrependUOffsetTSlot(dictionaryBatch, header, 0)
		header = b.EndObject()
	}

	form := &blank{shape: s, frame: buildFrame(b, s.kind, header, unset)}
	built := flatbuffer{data: form.frame}
	message := built.table(built.follow(prefixSize))
	batch := message.child(messageHeader)
	if s.kind == ipc.MessageDictionaryBatch {
		form.id, batch = batch.position(dictionaryID), batch.child(dictionaryBatch)
	}
	elements := func(slot int) int { return built.follow(batch.position(slot)) + 4 }
	form.bodySize, form.rows = message.position(messageBodyLength), batch.position(batchLength)
	form.nodes, form.buffers, form.variadic = elements(batchNodes), elements(batchBuffers), elements(batchVariadic)
	return form
}

// buildFrame finishes a frame's metadata around its header, and returns it with its prefix.
func buildFrame(b *flatbuffers.Builder, kind ipc.MessageType, header flatbuffers.UOffsetT, bodySize int) []byte {
	b.StartObject(messageBodyLength + 1)
	b.PrependInt64Slot(messageBodyLength, int64(bodySize), 0)
	b.PrependUOffsetTSlot(messageHeader, header, 0)
	b.PrependInt16Slot(messageVersion, int16(ipc.MetadataV5), 0)
	b.PrependByteSlot(messageKind, byte(kind), 0)
	b.Finish(b.EndObject())
	metadata := b.FinishedBytes()
	prefix := le.AppendUint32(le.AppendUint32(nil, continuation), uint32(padded(len(metadata))))
	return appendPadded(prefix, metadata)
}
