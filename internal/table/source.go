package table

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
)

// sizedFile is a regular file, which can be read more than once and in any order.
type sizedFile struct {
	*os.File
	size int64
}

func regularFile(data io.Reader) (sizedFile, bool) {
	file, ok := data.(*os.File)
	if !ok {
		return sizedFile{}, false
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return sizedFile{}, false
	}
	// Part of standard input may have been read already, by a shell.
	position, err := file.Seek(0, io.SeekCurrent)
	return sizedFile{file, info.Size()}, err == nil && position == 0
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(into []byte) (int, error) { return f(into) }

// fromStart starts a pass over a file, which the reader's progress then follows.
func (r *Reader) fromStart(file sizedFile) io.Reader {
	section, done := io.NewSectionReader(file, 0, file.size), 0.0
	r.fraction = func() float64 { return done / float64(max(file.size, 1)) }
	return readerFunc(func(into []byte) (int, error) {
		if err := r.ctx.Err(); err != nil {
			return 0, err
		}
		n, err := section.Read(into)
		if done += float64(n); r.format == nil {
			r.report()
		}
		return n, err
	})
}

// interruptible lets a read from a silent pipe end with ctx. That read is then left behind.
func interruptible(ctx context.Context, data io.Reader) io.Reader {
	if _, inMemory := data.(*bytes.Reader); inMemory {
		return data
	}
	var n int
	var err error
	buffer, done := make([]byte, 64<<10), make(chan struct{}, 1)
	return readerFunc(func(into []byte) (int, error) {
		if ctx.Err() != nil {
			return 0, ctx.Err()
		}
		size := min(len(into), len(buffer))
		go func() {
			n, err = data.Read(buffer[:size])
			done <- struct{}{}
		}()
		select {
		case <-done:
			return copy(into, buffer[:n]), err
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	})
}

// spool copies data to a temporary file, which lasts until the reader is closed.
func (r *Reader) spool(data io.Reader) (sizedFile, error) {
	file, err := os.CreateTemp("", "klproj-*")
	if err != nil {
		return sizedFile{}, fmt.Errorf("making a temporary copy: %w; set TMPDIR, or give a plain file", err)
	}
	// Where an open file can be removed, even a killed process leaves nothing behind.
	removed := os.Remove(file.Name()) == nil
	r.closers = append(r.closers, func() error {
		if removed {
			return file.Close()
		}
		return errors.Join(file.Close(), os.Remove(file.Name()))
	})
	size, err := io.Copy(file, data)
	return sizedFile{file, size}, err
}
