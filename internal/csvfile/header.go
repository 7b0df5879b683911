package csvfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// The separator and the header are worked out from this much of the file.
const sampleRecords, sampleBytes = 100, 4 << 20

// sampled is what is kept of one of the first records.
type sampled struct {
	width, filled, numbers int
	hasKnownName           bool
}

// findHeader returns the separator, and how many records come before the header.
func (r *Reader) findHeader() (separator byte, preamble int, err error) {
	var best []sampled
	bestScore := -1
	// A tie goes to the earlier, which is less likely than a comma to be in the text by chance.
	for _, candidate := range []byte("\t;|,") {
		records, fault := r.sample(candidate)
		score := scoreOf(records)
		if score > bestScore || bestScore == 0 && candidate == ',' {
			separator, best, bestScore, err = candidate, records, score, fault
		}
	}
	if len(best) == 0 {
		if errors.Is(err, io.EOF) {
			err = errors.New("the file is empty")
		}
		return 0, 0, err
	}
	return separator, headerIndex(best), nil
}

// sample reads the first records, up to any fault. The survey meets that fault again.
func (r *Reader) sample(separator byte) ([]sampled, error) {
	s, err := r.scan(separator)
	if err != nil {
		return nil, err
	}
	s.text = new(textRepair)
	var records []sampled
	for size := 0; len(records) < sampleRecords && size < sampleBytes; {
		if err := s.next(); err != nil {
			return records, err
		}
		record := sampled{width: len(s.cells)}
		for _, cell := range s.cells {
			size += len(cell) + 1
			if len(cell) > 0 {
				record.filled++
			}
			if shapeOf(cell).isNumber() || len(cell) > 0 && isMissing(cell) {
				record.numbers++
			}
			record.hasKnownName = record.hasKnownName || r.isKnownName(cell)
		}
		records = append(records, record)
	}
	return records, nil
}

func (r *Reader) isKnownName(cell []byte) bool {
	rules := r.options.Rules
	return bytes.EqualFold(cell, []byte(rules.Label)) || len(rules.Features) > 0 && bytes.EqualFold(cell, []byte(rules.Features[0]))
}

// scoreOf favours the separator that gives even rows, and numbers in them.
func scoreOf(records []sampled) (score int) {
	usual := usualWidth(records)
	for _, record := range records {
		if record.width == usual && usual > 1 {
			score += 1 + record.numbers
		}
	}
	return score
}

func usualWidth(records []sampled) (usual int) {
	counts := map[int]int{}
	for _, record := range records {
		// A record counts by its cells, so that a long preamble does not outvote a short table.
		if counts[record.width] += min(record.width, 8); counts[record.width] >= counts[usual] {
			usual = record.width
		}
	}
	return usual
}

// headerIndex passes over a title and notes. The header is the first record that is mostly
// filled, unless a fuller one, or one that names a column we look for, comes before the data.
func headerIndex(records []sampled) int {
	usual, fullest := usualWidth(records), 0
	for _, record := range records {
		if record.width == usual {
			fullest = max(fullest, record.filled)
		}
	}
	header := -1
	for i, record := range records {
		mostlyFilled := 2*record.filled > fullest || record.width == 2 && usual == 2
		if !mostlyFilled || record.width < usual-1 && !record.hasKnownName {
			continue
		}
		fuller := header < 0 || record.filled > records[header].filled
		if record.hasKnownName && (fuller || record.numbers == 0) {
			return i
		}
		if header < 0 || record.numbers == 0 && record.filled > records[header].filled+1 {
			header = i
		}
		if record.numbers > 0 && record.filled == fullest {
			break
		}
	}
	return max(header, 0)
}

func headerNames(cells [][]byte) ([]string, error) {
	names := make([]string, len(cells))
	for i, cell := range cells {
		names[i] = norm.NFC.String(string(cell))
	}
	if slices.ContainsFunc(names, func(name string) bool { return strings.Contains(name, "\x00") }) {
		return nil, errBinary
	}
	return names, nil
}
