package table

import (
	"io"

	"github.com/klproj/klproj/internal/arrowipc"
)

// openArrow maps the file into memory. Many writers put a whole table in one batch, and its rows
// can then be read a few at a time, with no copy.
func (r *Reader) openArrow(file sizedFile) error {
	decoder, err := arrowipc.NewDecoder(r.options.limits(), r.options.Schema)
	if err != nil {
		return err
	}
	mapped, err := mapFile(file)
	if err != nil {
		return err
	}
	r.closers = append([]func() error{mapped.close}, r.closers...)
	r.format, r.release = decoder, mapped.release
	r.fraction = func() float64 { return 1 - float64(decoder.Unread())/float64(file.size) }
	return decoder.Open(mapped.data)
}

func (r *Reader) openArrowStream(stream io.Reader) error {
	decoder, err := arrowipc.NewDecoder(r.options.limits(), r.options.Schema)
	if err != nil {
		return err
	}
	r.format = decoder
	return decoder.OpenStream(stream)
}
