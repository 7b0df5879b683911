//go:build !unix

package table

import "io"

// mapping is a file's content. Here it is read whole.
type mapping struct{ data []byte }

func mapFile(file sizedFile) (mapping, error) {
	data := make([]byte, file.size)
	_, err := io.ReadFull(io.NewSectionReader(file, 0, file.size), data)
	return mapping{data}, err
}

func (m mapping) release() {}

func (m mapping) close() error { return nil }
