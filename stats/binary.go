package stats

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
)

// The binary form, little-endian. A string is its length (uint32), then its bytes.
//
//	"KLST", format (uint32)
//	d (uint32), then d feature names
//	K (uint32), then K classes in the order of their labels:
//	    label, rows (int64), weight, divisor (float64)
//	    the mean's d high parts, then its d low parts (float64)
//	    the scatter's upper triangle, row by row: d(d+1)/2 float64
//	CRC-32C of all the above (uint32)
const (
	magic  = "KLST"
	format = 1
)

var errTruncated = errors.New("they end early")

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// encodedClassBytes leaves out the label.
func encodedClassBytes(d int) uint64 { return 8 * (3 + 2*uint64(d) + uint64(d)*uint64(d+1)/2) }

// MarshalBinary returns the set in a versioned, checksummed form that restores it exactly.
func (s *Set) MarshalBinary() ([]byte, error) {
	s.flush()
	le, d := binary.LittleEndian, len(s.features)
	out := le.AppendUint32([]byte(magic), format)
	out = le.AppendUint32(out, uint32(d))
	for _, name := range s.features {
		out = appendString(out, name)
	}
	out = le.AppendUint32(out, uint32(len(s.classes)))

	size := uint64(len(out)) + crc32.Size
	for label := range s.classes {
		size += 4 + uint64(len(label)) + encodedClassBytes(d)
	}
	out = append(make([]byte, 0, size), out...)
	for _, label := range s.Labels() {
		c := s.classes[label]
		out = le.AppendUint64(appendString(out, label), uint64(c.rows))
		out = appendFloats(out, c.weight, c.divisor)
		out = appendFloats(appendFloats(out, c.mean.high...), c.mean.low...)
		for i := range d {
			for j := i; j < d; j++ {
				out = le.AppendUint64(out, math.Float64bits(c.scatter.At(i, j)))
			}
		}
	}
	return le.AppendUint32(out, checksum(out)), nil
}

func appendString(out []byte, s string) []byte {
	return append(binary.LittleEndian.AppendUint32(out, uint32(len(s))), s...)
}

func appendFloats(out []byte, values ...float64) []byte {
	for _, v := range values {
		out = binary.LittleEndian.AppendUint64(out, math.Float64bits(v))
	}
	return out
}

// UnmarshalBinary replaces the features and classes of s with those that
// [Set.MarshalBinary] wrote. The memory it takes is in proportion to len(data),
// whatever data claims. After an error s is unchanged.
func (s *Set) UnmarshalBinary(data []byte) error {
	const header = len(magic) + 4
	if !bytes.HasPrefix(data, []byte(magic)) || len(data) < header+crc32.Size {
		return errors.New("these are not klproj statistics")
	}
	if got := binary.LittleEndian.Uint32(data[len(magic):]); got != format {
		return fmt.Errorf("the statistics have format %d, and this version of klproj reads format %d", got, format)
	}
	end := len(data) - crc32.Size
	if checksum(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return errors.New("the statistics are damaged: their checksum does not match")
	}
	set, err := (&decoder{rest: data[header:end]}).set()
	if err != nil {
		return fmt.Errorf("the statistics are damaged: %w", err)
	}
	set.limit = s.limit
	*s = *set
	return nil
}

// decoder reads the binary form. Past its end, counts are zero and short is set.
type decoder struct {
	rest  []byte
	short bool
}

func (r *decoder) set() (*Set, error) {
	features := make([]string, r.count(4))
	for i := range features {
		features[i] = r.string()
	}
	classes := r.count(4 + encodedClassBytes(len(features)))
	if r.short {
		return nil, errTruncated
	}
	set, err := New(features)
	if err != nil {
		return nil, err
	}
	previous, rows := "", int64(0)
	for k := range classes {
		label := r.string()
		if r.short || uint64(len(r.rest)) < encodedClassBytes(len(features)) {
			return nil, errTruncated
		}
		if k > 0 && label <= previous {
			return nil, fmt.Errorf("class %q is out of order", label)
		}
		c := r.class(len(features))
		if err := c.check(features); err != nil {
			return nil, fmt.Errorf("class %q: %w", label, err)
		}
		if c.weight != significant(c.weight) {
			return nil, fmt.Errorf("class %q: its weight is %v", label, c.weight)
		}
		if c.rows > math.MaxInt64-rows {
			return nil, errTooManyRows
		}
		set.classes[label], previous, rows = c, label, rows+c.rows
	}
	if len(r.rest) > 0 {
		return nil, fmt.Errorf("%d bytes follow the last class", len(r.rest))
	}
	return set, nil
}

// class needs encodedClassBytes to be left.
func (r *decoder) class(d int) *class {
	c := newClass(d)
	c.rows, c.weight, c.divisor = int64(r.word()), r.float(), r.float()
	for _, part := range [][]float64{c.mean.high, c.mean.low} {
		for j := range part {
			part[j] = r.float()
		}
	}
	for i := range d {
		for j := i; j < d; j++ {
			c.scatter.Set(i, j, r.float())
		}
	}
	return c
}

// count reads a number of items, each at least size bytes long, that the rest can hold.
func (r *decoder) count(size uint64) int {
	if len(r.rest) >= 4 {
		n := binary.LittleEndian.Uint32(r.rest)
		if r.rest = r.rest[4:]; uint64(n) <= uint64(len(r.rest))/size {
			return int(n)
		}
	}
	r.short = true
	return 0
}

func (r *decoder) string() string {
	n := r.count(1)
	s := string(r.rest[:n])
	r.rest = r.rest[n:]
	return s
}

func (r *decoder) word() uint64 {
	v := binary.LittleEndian.Uint64(r.rest)
	r.rest = r.rest[8:]
	return v
}

func (r *decoder) float() float64 { return math.Float64frombits(r.word()) }
