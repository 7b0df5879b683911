package table

import (
	"bufio"
	"errors"
	"io"
	"unsafe"

	"github.com/klproj/klproj/internal/arrowipc"
)

// arrowFile is an Arrow file or stream mapped into memory. Many writers put a whole table in one
// batch, and its rows can then still be read a few at a time.
type arrowFile struct {
	*arrowipc.Decoder
	file   sizedFile
	mapped mapping
	limits arrowipc.Limits

	rest       arrowipc.Batch // of the decoder's last batch
	size       int64          // of all of that batch
	unreleased int64
}

// window is how many bytes of the file are left mapped, and the largest batch used in place.
const window = 4 << 20

func (r *Reader) openArrow(file sizedFile, hasFooter bool) error {
	f := &arrowFile{file: file, limits: r.options.limits()}
	var err error
	if f.Decoder, err = arrowipc.NewDecoder(f.limits, r.options.Schema); err != nil {
		return err
	}
	if f.mapped, err = mapFile(file); err != nil && hasFooter {
		return err
	} else if err != nil {
		return r.openArrowStream(bufio.NewReader(r.fromStart(file)))
	}
	r.format, r.closers = f, append([]func() error{f.mapped.close}, r.closers...)
	r.fraction = func() float64 { return 1 - float64(int64(f.Unread())+f.rest.Size())/float64(file.size) }
	return f.Open(f.mapped.data)
}

func (r *Reader) openArrowStream(stream io.Reader) error {
	decoder, err := arrowipc.NewDecoder(r.options.limits(), r.options.Schema)
	if err != nil {
		return err
	}
	r.format = decoder
	return decoder.OpenStream(stream)
}

func (f *arrowFile) Next() (b arrowipc.Batch, err error) {
	if f.unreleased > window {
		f.mapped.release()
		f.unreleased = 0
	}
	if f.rest.Len == 0 {
		if f.rest, err = f.Decoder.Next(); err != nil {
			return b, err
		}
		f.size = f.rest.Size()
	}
	b = f.rest.Slice(0, min(f.rest.Len, maxRows))
	f.rest = f.rest.Slice(b.Len, f.rest.Len-b.Len)
	f.unreleased += b.Size() + int64(len(b.Columns))*columnMetadata
	if f.size > window && f.isWide(b) {
		return f.copyOut(b)
	}
	return b, nil
}

// columnMetadata is about how much of a file each column of a batch takes, besides its values.
const columnMetadata = 64

// place says where in the file a column's values are, if they are numbers and stored as they are.
func (f *arrowFile) place(c *arrowipc.Column) (offset int64, found bool) {
	at := uintptr(unsafe.Pointer(unsafe.SliceData(c.Data))) - uintptr(unsafe.Pointer(unsafe.SliceData(f.mapped.data)))
	return int64(at), c.Field.IsNumber() && c.Field.Width > 0 && at < uintptr(len(f.mapped.data))
}

func (f *arrowFile) isWide(b arrowipc.Batch) bool {
	const few = 4
	numbers := 0
	for i := 0; i < len(b.Columns) && numbers <= few; i++ {
		if _, found := f.place(&b.Columns[i]); found {
			numbers++
		}
	}
	return numbers > few
}

// copyOut reads numbers from the file and not through the map, because Linux may map 2 MiB of each
// column for the sake of a few rows.
func (f *arrowFile) copyOut(b arrowipc.Batch) (arrowipc.Batch, error) {
	copied := arrowipc.Batch{Columns: make([]arrowipc.Column, len(b.Columns)), Len: b.Len}
	for i := range b.Columns {
		c := &b.Columns[i]
		if offset, found := f.place(c); found {
			values := make([]byte, b.Len*c.Field.Width)
			if _, err := f.file.ReadAt(values, offset+int64(b.Offset*c.Field.Width)); errors.Is(err, io.EOF) {
				return copied, arrowipc.ErrCutShort
			} else if err != nil {
				return copied, err
			}
			copied.Columns[i] = c.WithValues(b.Offset, b.Len, values)
			continue
		}
		gathered := arrowipc.NewGatherer([]*arrowipc.Field{c.Field}, f.limits)
		if err := gathered.Add(arrowipc.Batch{Columns: b.Columns[i : i+1], Offset: b.Offset, Len: b.Len}); err != nil {
			return copied, err
		}
		copied.Columns[i] = gathered.Batch().Columns[0]
	}
	return copied, nil
}
