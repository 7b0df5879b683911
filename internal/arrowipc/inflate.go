package arrowipc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// compression is Arrow's number for a codec.
type compression int

const (
	uncompressed compression = iota - 1
	lz4Frames
	zstdFrames
)

// zstdDecoder never writes past the capacity that it is given. It serves any goroutine.
var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
})

// inflater decompresses buffers into memory that it reuses.
type inflater struct {
	arena []byte
	lz4   *lz4.Reader
	input bytes.Reader
}

// reuse ends the life of the buffers inflated so far.
func (z *inflater) reuse() { z.arena = z.arena[:0] }

// forget leaves the buffers inflated so far to whoever holds them.
func (z *inflater) forget() { z.arena = nil }

func (z *inflater) allocate(size int) []byte {
	const smallest, largest = 4 << 10, 8 << 20
	if size > largest {
		return make([]byte, size)
	}
	start := (len(z.arena) + 7) &^ 7
	if start+size > cap(z.arena) {
		z.arena, start = make([]byte, 0, min(max(2*cap(z.arena), size, smallest), largest)), 0
	}
	z.arena = z.arena[:start+size]
	return z.arena[start : start+size : start+size]
}

// inflate decodes one buffer: its size when decoded, and then the codec's frames.
func (z *inflater) inflate(how compression, data []byte, budget *budget) ([]byte, error) {
	if len(data) < 8 {
		return nil, errors.New("a compressed buffer has no size")
	}
	size, data := int64(le.Uint64(data)), data[8:]
	if size == -1 { // it did not shrink, and was left as it was
		return data, budget.spend(int64(len(data)))
	}
	if err := budget.spend(max(size, int64(len(data)))); err != nil || size == 0 {
		return nil, err
	}
	// A byte of LZ4 stands for at most 255, and 4 bytes of zstd for at most a 128 KiB block.
	ratio := int64(255)
	if how == zstdFrames {
		ratio = 32 << 10
	}
	if size < 0 || size/ratio > int64(len(data)) {
		return nil, fmt.Errorf("a compressed buffer of %d bytes claims to hold %d", len(data), size)
	}
	out := z.allocate(int(size))
	var err error
	switch how {
	case lz4Frames:
		err = z.inflateLZ4(out, data)
	case zstdFrames:
		err = inflateZstd(out, data)
	default:
		err = fmt.Errorf("codec %d is neither LZ4 nor zstd", how)
	}
	if err != nil {
		// Not wrapped: a codec's io.EOF must not pass for the end of the input.
		return nil, errors.New("a compressed buffer is damaged: " + err.Error())
	}
	return out, nil
}

var errWrongSize = errors.New("it is not of the size that it claims")

func (z *inflater) inflateLZ4(out, data []byte) error {
	if z.lz4 == nil {
		z.lz4 = lz4.NewReader(nil)
	}
	z.input.Reset(data)
	z.lz4.Reset(&z.input)
	if _, err := io.ReadFull(z.lz4, out); err != nil {
		return err
	}
	var more [1]byte
	if n, err := z.lz4.Read(more[:]); n > 0 {
		return errWrongSize
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func inflateZstd(out, data []byte) error {
	decoder, err := zstdDecoder()
	if err != nil {
		return err
	}
	decoded, err := decoder.DecodeAll(data, out[:0])
	if err == nil && len(decoded) != len(out) {
		return errWrongSize
	}
	return err
}
