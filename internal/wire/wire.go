// Package wire writes and reads the pieces of klproj's binary forms. All are little-endian.
package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"
)

// ErrTruncated is the error of a [Reader] that was asked for more than it had.
var ErrTruncated = errors.New("they end early")

// A Writer is the bytes written so far.
type Writer []byte

// Begin starts a form with its magic word and its format.
func Begin(magic string, format int) *Writer {
	w := Writer(magic)
	w.Count(format)
	return &w
}

// Seal ends the form with the CRC-32C of all before it.
func (w *Writer) Seal() []byte { return binary.LittleEndian.AppendUint32(*w, checksum(*w)) }

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// Grow makes room for so many more bytes, and for the checksum.
func (w *Writer) Grow(n int) { *w = slices.Grow(*w, n+crc32.Size) }

// Count writes a uint32.
func (w *Writer) Count(n int) { *w = binary.LittleEndian.AppendUint32(*w, uint32(n)) }

// Ints writes each value as an int64.
func (w *Writer) Ints(values ...int64) {
	for _, v := range values {
		*w = binary.LittleEndian.AppendUint64(*w, uint64(v))
	}
}

// Floats writes each value as a float64.
func (w *Writer) Floats(values ...float64) {
	for _, v := range values {
		*w = binary.LittleEndian.AppendUint64(*w, math.Float64bits(v))
	}
}

// String writes a count and then the bytes.
func (w *Writer) String(s string) {
	w.Count(len(s))
	*w = append(*w, s...)
}

// Row writes a byte that is 4 or 8, and then the values in that size: 4 if float32 loses nothing.
func (w *Writer) Row(values []float64) {
	if needsFloat64(values) {
		*w = append(*w, 8)
		w.Floats(values...)
		return
	}
	*w = append(*w, 4)
	for _, v := range values {
		*w = binary.LittleEndian.AppendUint32(*w, math.Float32bits(float32(v)))
	}
}

func needsFloat64(values []float64) bool {
	return slices.ContainsFunc(values, func(v float64) bool { return float64(float32(v)) != v })
}

// A Reader reads what a [Writer] wrote. After a fault it gives zeros, and Err says what it was.
type Reader struct {
	rest []byte
	Err  error
}

// Open checks a sealed form of statistics whose format is at most newest, and returns that format.
func Open(data []byte, magic string, newest int) (*Reader, int, error) {
	header, end := len(magic)+4, len(data)-crc32.Size
	if !bytes.HasPrefix(data, []byte(magic)) || end < header {
		return nil, 0, errors.New("these are not klproj statistics")
	}
	format := binary.LittleEndian.Uint32(data[len(magic):])
	if format < 1 || format > uint32(newest) {
		return nil, 0, fmt.Errorf("the statistics have format %d, and this version of klproj reads up to format %d", format, newest)
	}
	if checksum(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, 0, errors.New("the statistics are damaged: their checksum does not match")
	}
	return &Reader{rest: data[header:end]}, int(format), nil
}

// Left returns the number of bytes not yet read.
func (r *Reader) Left() int { return len(r.rest) }

// Check records a fault unless ok, or unless there was an earlier one.
func (r *Reader) Check(ok bool, fault string) {
	if !ok && r.Err == nil {
		r.Err, r.rest = errors.New(fault), nil
	}
}

// Has reports whether so many bytes are left, and is a fault if not.
func (r *Reader) Has(size uint64) bool {
	if r.Err == nil && size > uint64(len(r.rest)) {
		r.Err, r.rest = ErrTruncated, nil
	}
	return r.Err == nil
}

// Take returns the next bytes without copying them, or nil after a fault.
func (r *Reader) Take(size uint64) []byte {
	if !r.Has(size) {
		return nil
	}
	taken := r.rest[:size]
	r.rest = r.rest[size:]
	return taken
}

// take is Take for at most 8 bytes, which are zero after a fault.
func (r *Reader) take(size uint64) []byte {
	if taken := r.Take(size); taken != nil {
		return taken
	}
	return make([]byte, size)
}

// Count reads a number of items, each at least size bytes long, that the rest can hold.
func (r *Reader) Count(size uint64) int {
	n := binary.LittleEndian.Uint32(r.take(4))
	if n > 0 && !r.Has(min(size, math.MaxUint32)*uint64(n)) {
		return 0
	}
	return int(n)
}

// Int reads an int64.
func (r *Reader) Int() int64 { return int64(binary.LittleEndian.Uint64(r.take(8))) }

// Float reads a float64.
func (r *Reader) Float() float64 { return math.Float64frombits(uint64(r.Int())) }

// Floats fills dst.
func (r *Reader) Floats(dst []float64) {
	for i := range dst {
		dst[i] = r.Float()
	}
}

// Bytes reads what [Writer.String] wrote, without copying it.
func (r *Reader) Bytes() []byte { return r.Take(uint64(r.Count(1))) }

// Row reads so many values as [Writer.Row] wrote them. It returns nil after a fault.
func (r *Reader) Row(n int) []float64 {
	size := r.take(1)[0]
	if r.Check(size == 4 || size == 8, "a row's values have no known size"); !r.Has(uint64(n) * uint64(size)) {
		return nil
	}
	values := make([]float64, n)
	if size == 8 {
		r.Floats(values)
		r.Check(needsFloat64(values), "a row is longer than it need be")
		return values
	}
	for i := range values {
		values[i] = float64(math.Float32frombits(binary.LittleEndian.Uint32(r.take(4))))
	}
	return values
}
