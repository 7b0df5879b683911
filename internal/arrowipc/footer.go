package arrowipc

import (
	"bytes"
	"errors"
	"io"

	"github.com/apache/arrow-go/v18/arrow/ipc"
)

// A block is an entry of a file's index. It starts with the offset of a frame.
const blockSize = 24

var errFooter = errors.New("the Arrow file's footer is damaged or missing; the file may be cut short")

// footer is the index of an IPC file.
type footer struct {
	data     []byte // the file, without the footer
	blocks   []byte // those not yet read: dictionaries, then batches
	index    []byte
	metadata flatbuffer
}

// open reads the footer and returns the schema's table.
func (f *footer) open(file []byte) (schema table, err error) {
	end := len(file) - len(ipc.Magic) - 4
	if end < len(ipc.Magic) || !bytes.HasSuffix(file, ipc.Magic) || int64(le.Uint32(file[end:])) > int64(end) {
		return table{}, errFooter
	}
	start := end - int(le.Uint32(file[end:]))
	f.metadata = flatbuffer{data: append(f.metadata.data[:0], file[start:end]...)}
	root := f.metadata.root()
	dictionaries, batches := root.vector(footerDictionaries, blockSize), root.vector(footerBatches, blockSize)
	f.index = append(append(f.index[:0], dictionaries...), batches...)
	// Without the blocks, the footers of files with one schema are equal, as the cache needs.
	clear(dictionaries)
	clear(batches)
	if schema = f.metadata.root().child(footerSchema); f.metadata.broken || !schema.present() {
		return table{}, errFooter
	}
	f.data, f.blocks = file[:start], f.index
	return schema, nil
}

// nextBlock returns the file from the next frame on.
func (f *footer) nextBlock() ([]byte, error) {
	if len(f.blocks) == 0 {
		return nil, io.EOF
	}
	offset := le.Uint64(f.blocks)
	f.blocks = f.blocks[blockSize:]
	// Reading passes over end markers, so a block must not point at one.
	if offset+8 < 8 || offset+8 > uint64(len(f.data)) || le.Uint32(f.data[offset:]) == 0 || le.Uint64(f.data[offset:]) == continuation {
		return nil, errFooter
	}
	return f.data[offset:], nil
}
