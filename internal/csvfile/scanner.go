package csvfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"

	"github.com/klproj/klproj/internal/arrowipc"
)

// scanner splits text into records. encoding/csv will not do: it has no bound on a record's size,
// takes a lone carriage return for data, and refuses spaces around quotes.
type scanner struct {
	input     io.Reader
	separator byte
	limits    arrowipc.Limits
	text      *textRepair

	buffer   []byte
	position int
	ended    bool // the buffer holds the end of the input
	nextLine int

	// The current record. Its cells are trimmed, in UTF-8, and last until the next.
	cells [][]byte
	line  int

	unquoted []byte
}

var errNeedMore = errors.New("the record goes on past the buffer")

// next reads the next record that has something in it, or returns io.EOF.
func (s *scanner) next() error {
	for {
		if s.position == len(s.buffer) && s.ended {
			return io.EOF
		}
		s.line = s.nextLine + 1
		size, lines, err := s.split(s.buffer[s.position:])
		if errors.Is(err, errNeedMore) {
			if err := s.refill(); err != nil {
				return err
			}
			continue
		}
		if err == nil {
			err = s.text.repair(s.buffer[s.position:s.position+size], s.cells)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", s.line, err)
		}
		s.position, s.nextLine = s.position+size, s.nextLine+lines
		if slices.ContainsFunc(s.cells, func(cell []byte) bool { return len(cell) > 0 }) {
			return nil
		}
	}
}

func (s *scanner) refill() error {
	const smallest = 64 << 10
	rest := s.buffer[s.position:]
	if err := s.limits.Fit(int64(len(rest))); err != nil {
		return fmt.Errorf("line %d is %w; a quote may be left open", s.line, err)
	}
	s.buffer, s.position = append(s.buffer[:0], rest...), 0
	s.buffer = slices.Grow(s.buffer, max(len(rest), smallest))
	for len(s.buffer) < cap(s.buffer) && !s.ended {
		// Not io.ReadFull, which gives one error for a short input and for a gzip file cut short.
		n, err := s.input.Read(s.buffer[len(s.buffer):cap(s.buffer)])
		s.buffer, s.ended = s.buffer[:len(s.buffer)+n], errors.Is(err, io.EOF)
		if err != nil && !s.ended {
			return err
		}
	}
	return nil
}

// split fills s.cells from the start of data, and says how many bytes and lines that took.
func (s *scanner) split(data []byte) (size, lines int, err error) {
	const cellCost = 1024 // about what a column takes in memory
	s.cells, s.unquoted = s.cells[:0], s.unquoted[:0]
	separator, at := s.separator, 0
	for {
		at = s.skipPadding(data, at)
		start := at
		var cell []byte
		if at < len(data) && data[at] == '"' {
			if cell, at, err = s.quoted(data, at+1); err != nil {
				return 0, 0, err
			}
			lines += countLineEnds(data[start:at])
		} else {
			at = cellEnd(data, at, separator)
			cell = data[start:at]
		}
		if len(cell) > 0 && (cell[0] <= ' ' || cell[len(cell)-1] <= ' ') {
			cell = bytes.TrimSpace(cell)
		}
		if s.cells = append(s.cells, cell); len(s.cells)%1024 == 0 {
			if err := s.limits.Fit(int64(len(s.cells)) * cellCost); err != nil {
				return 0, 0, fmt.Errorf("with %d cells or more it is %w", len(s.cells), err)
			}
		}
		switch {
		case at+1 >= len(data) && !s.ended: // a carriage return may have a line feed after it
			return 0, 0, errNeedMore
		case at == len(data):
			return at, lines + 1, nil
		case data[at] == separator:
			at++
		case data[at] == '\r' && at+1 < len(data) && data[at+1] == '\n':
			return at + 2, lines + 1, nil
		case data[at] == '\r' || data[at] == '\n':
			return at + 1, lines + 1, nil
		default:
			return 0, 0, fmt.Errorf("cell %d goes on after its closing quote; write a quote inside quotes twice", len(s.cells))
		}
	}
}

// cellEnd finds the next separator or line end, eight bytes at a time.
func cellEnd(data []byte, at int, separator byte) int {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	zeroBytes := func(word uint64) uint64 { return (word - ones) &^ word & tops } // exact for the first
	for ; at+8 <= len(data); at += 8 {
		word := le.Uint64(data[at:])
		if found := zeroBytes(word^ones*uint64(separator)) | zeroBytes(word^ones*'\n') | zeroBytes(word^ones*'\r'); found != 0 {
			return at + bits.TrailingZeros64(found)/8
		}
	}
	for at < len(data) && data[at] != separator && data[at] != '\n' && data[at] != '\r' {
		at++
	}
	return at
}

func (s *scanner) skipPadding(data []byte, at int) int {
	for at < len(data) && (data[at] == ' ' || data[at] == '\t' && s.separator != '\t') {
		at++
	}
	return at
}

// quoted reads a cell from just after its opening quote, and returns the position after it.
func (s *scanner) quoted(data []byte, at int) (cell []byte, end int, err error) {
	start := len(s.unquoted)
	for {
		n := bytes.IndexByte(data[at:], '"')
		if n < 0 && s.ended {
			return nil, 0, fmt.Errorf("the quote that opens cell %d is never closed", len(s.cells)+1)
		} else if n < 0 {
			return nil, 0, errNeedMore
		}
		s.unquoted = append(s.unquoted, data[at:at+n]...)
		if at += n + 1; at == len(data) || data[at] != '"' {
			return s.unquoted[start:], s.skipPadding(data, at), nil
		}
		s.unquoted, at = append(s.unquoted, '"'), at+1
	}
}

func countLineEnds(text []byte) int {
	if n := bytes.Count(text, []byte("\n")); n > 0 {
		return n
	}
	return bytes.Count(text, []byte("\r"))
}
