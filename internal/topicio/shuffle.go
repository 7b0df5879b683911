package topicio

import (
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"

	"github.com/klproj/klproj/internal/arrowipc"
)

type shuffled struct {
	Source
	window int64
	limits arrowipc.Limits
	log    *slog.Logger
	random *rand.Rand

	held  []arrowipc.Batch
	order []heldRow // those not yet given out
	ended bool
	parts int
}

type heldRow struct{ batch, row int32 }

// Shuffle gives a source's rows in a random order, the same every time. It holds about window
// bytes of rows, and shuffles a larger source one such part at a time.
func Shuffle(source Source, window int64, limits arrowipc.Limits, log *slog.Logger) Source {
	return &shuffled{Source: source, window: window, limits: limits, log: log, random: rand.New(rand.NewPCG(1, 2))}
}

func (s *shuffled) Next() (arrowipc.Batch, error) {
	const maxRows = 256
	if len(s.order) == 0 {
		if err := s.fill(); err != nil {
			return arrowipc.Batch{}, err
		}
	}
	gathered := arrowipc.NewGatherer(s.Schema().Fields, s.limits)
	n := min(len(s.order), maxRows)
	for _, at := range s.order[:n] {
		if err := gathered.Add(s.held[at.batch].Slice(int(at.row), 1)); err != nil {
			return arrowipc.Batch{}, err
		}
	}
	s.order = s.order[n:]
	return gathered.Batch(), nil
}

func (s *shuffled) fill() error {
	const rowOverhead, columnOverhead = 8, 200
	s.held, s.order = nil, nil
	for size := int64(0); size < s.window && !s.ended; {
		b, err := s.Source.Next()
		if s.ended = errors.Is(err, io.EOF); err != nil && !s.ended {
			return err
		}
		for row := range b.Len {
			s.order = append(s.order, heldRow{int32(len(s.held)), int32(row)})
		}
		s.held = append(s.held, b)
		size += b.Size() + int64(rowOverhead*b.Len+columnOverhead*len(b.Columns))
	}
	if len(s.order) == 0 {
		return io.EOF
	}
	if s.parts++; s.parts == 2 {
		s.log.Warn("the file is too large to shuffle whole, so it is shuffled part by part", "bytes_in_a_part", s.window)
	}
	s.random.Shuffle(len(s.order), func(i, j int) { s.order[i], s.order[j] = s.order[j], s.order[i] })
	return nil
}
