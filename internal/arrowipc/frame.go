package arrowipc

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/apache/arrow-go/v18/arrow/ipc"
)

// A frame's prefix is the continuation marker and the size of its metadata.
const continuation, prefixSize = 0xFFFFFFFF, 8

// ErrCutShort means that the input ends in the middle of a frame.
var ErrCutShort = errors.New("the Arrow data is cut short")

// source hands out the input piece by piece.
type source interface {
	// take returns the next n bytes. It fails with io.EOF only if there are none left.
	take(n int) ([]byte, error)
}

type bytesSource struct{ rest []byte }

func (s *bytesSource) take(n int) ([]byte, error) {
	switch {
	case n <= len(s.rest):
		taken := s.rest[:n:n]
		s.rest = s.rest[n:]
		return taken, nil
	case len(s.rest) == 0:
		return nil, io.EOF
	}
	return nil, ErrCutShort
}

type readerSource struct{ io.Reader }

// take grows its buffer as bytes arrive, so a false length costs no more than the real input.
func (s readerSource) take(n int) ([]byte, error) {
	var taken []byte
	for len(taken) < n {
		step := min(n-len(taken), max(len(taken), 1<<20))
		taken = slices.Grow(taken, step)
		got, err := io.ReadFull(s, taken[len(taken):len(taken)+step])
		taken = taken[:len(taken)+got]
		if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) && len(taken) > 0 {
			return nil, ErrCutShort
		} else if err != nil {
			return nil, err
		}
	}
	return taken, nil
}

// frame is what Arrow calls an encapsulated message: a schema, a dictionary or a record batch.
type frame struct {
	metadata flatbuffer
	kind     ipc.MessageType
	version  ipc.MetadataVersion
	header   table
	body     []byte
}

// read fills f with the next frame, passing over end markers: another stream may follow one.
func (f *frame) read(from source) error {
	size, err := nextMetadataSize(from)
	if err != nil {
		return err
	}
	data, err := from.take(size)
	if err != nil {
		return midFrame(err)
	}
	f.metadata = flatbuffer{data: data}
	message := f.metadata.root()
	f.version = ipc.MetadataVersion(message.scalar(messageVersion, 2))
	f.kind = ipc.MessageType(message.scalar(messageKind, 1))
	f.header = message.child(messageHeader)
	bodySize := int(message.scalar(messageBodyLength, 8))
	switch {
	case f.metadata.broken || !f.header.present() || bodySize < 0:
		return errMetadata
	case f.version != ipc.MetadataV4 && f.version != ipc.MetadataV5:
		return fmt.Errorf("the Arrow metadata has version %v; write it with Arrow 0.8 or later", f.version)
	case f.version == ipc.MetadataV4 && message.count(messageMetadata) > 0 &&
		bytes.Contains(data, []byte("ARROW:experimental_compression")):
		return errors.New("the data has Arrow 0.17's experimental compression; write it with Arrow 1.0 or later")
	}
	f.body, err = from.take(bodySize)
	return midFrame(err)
}

// nextMetadataSize reads a frame's prefix, which before Arrow 0.15 had no continuation marker.
func nextMetadataSize(from source) (int, error) {
	for {
		word, err := from.take(4)
		if err != nil {
			return 0, err
		}
		if le.Uint32(word) == continuation {
			if word, err = from.take(4); err != nil {
				return 0, midFrame(err)
			}
		}
		if size := int32(le.Uint32(word)); size < 0 {
			return 0, errMetadata
		} else if size > 0 {
			return int(size), nil
		}
	}
}

func midFrame(err error) error {
	if errors.Is(err, io.EOF) {
		return ErrCutShort
	}
	return err
}

// IsFile says whether data starts like an Arrow IPC file, which Feather v2 is too.
func IsFile(data []byte) bool { return bytes.HasPrefix(data, ipc.Magic) }

// IsStream says whether data starts like an Arrow IPC stream.
func IsStream(data []byte) bool {
	if len(data) < 8 {
		return false
	}
	size, root := le.Uint32(data), le.Uint32(data[4:])
	// The old framing has no marker: a length, then a flatbuffer whose root is near its start.
	return size == continuation || size%4 == 0 && size < 1<<28 && root >= 4 && root < min(size, 256)
}

// Foreign names the format of data that is not Arrow IPC, as a noun phrase.
func Foreign(data []byte) string {
	has := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	start := bytes.TrimLeft(bytes.TrimPrefix(data[:min(len(data), 64)], []byte("\uFEFF")), " \t\r\n")
	switch {
	case len(data) == 0:
		return "empty"
	case has("FEA1"):
		return "Feather v1"
	case has("PAR1"):
		return "Parquet"
	case has("Obj\x01"):
		return "Avro"
	case has("\x1f\x8b"):
		return "gzip data"
	case has("\x28\xb5\x2f\xfd"):
		return "zstd data"
	case has("PK\x03\x04"):
		return "a zip archive or an Excel workbook"
	case has("\xd0\xcf\x11\xe0"):
		return "an Excel workbook"
	case has("/////"), has("QVJST1cx"):
		return "Arrow in base64"
	case len(data) > 5 && data[0] == 0 && !has("\x00\x00\x00\x00\x00"):
		return "data with a Schema Registry prefix"
	case bytes.HasPrefix(start, []byte("{")), bytes.HasPrefix(start, []byte("[")):
		return "JSON"
	case utf8.Valid(start) && !bytes.ContainsRune(start, 0):
		return "text"
	}
	return "in an unknown format"
}
