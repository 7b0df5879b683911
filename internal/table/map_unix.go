//go:build unix

package table

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// mapping is a file seen as read-only memory.
type mapping struct{ data []byte }

func mapFile(file sizedFile) (mapping, error) {
	data, err := unix.Mmap(int(file.Fd()), 0, int(file.size), unix.PROT_READ, unix.MAP_PRIVATE)
	if err != nil {
		return mapping{}, fmt.Errorf("mapping the file into memory: %w", err)
	}
	return mapping{data}, nil
}

// release drops the pages read so far from the process. Any that is needed again comes back.
func (m mapping) release() { _ = unix.Madvise(m.data, unix.MADV_DONTNEED) }

func (m mapping) close() error { return unix.Munmap(m.data) }
