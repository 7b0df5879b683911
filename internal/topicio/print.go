package topicio

import (
	"log/slog"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/pipeline"
)

var (
	resultHeaders = []string{pipeline.HeaderModelVersion, pipeline.HeaderSourceTopic, pipeline.HeaderSourcePartition, pipeline.HeaderSourceOffset}
	rejectHeaders = []string{pipeline.HeaderSourceTopic, pipeline.HeaderSourcePartition, pipeline.HeaderSourceOffset, pipeline.HeaderError}
)

// Printer writes messages as CSV: the rows of Arrow data, and one row for a rejected message. It
// writes a header line first, and again whenever the columns change.
type Printer struct {
	Out     *csvfile.Writer
	Decoder *arrowipc.Decoder
	// Headers adds the stage's Kafka headers to each row.
	Headers bool
	Log     *slog.Logger

	schema  *arrowipc.Schema
	columns []string
}

// Print writes some messages through to the output.
func (p *Printer) Print(messages []pipeline.Message) error {
	for _, message := range messages {
		var err error
		if slices.ContainsFunc(message.Headers, func(h pipeline.Header) bool { return h.Key == pipeline.HeaderError }) {
			err = p.printReject(message)
		} else if message.Value != nil {
			err = p.printRows(message)
		}
		if err != nil {
			return err
		}
	}
	return p.Out.Flush()
}

func (p *Printer) printRows(message pipeline.Message) error {
	batches, err := p.Decoder.Decode(message.Value)
	if err != nil {
		p.Log.Warn("skipped a message", "partition", message.Partition, "offset", message.Offset, "reason", err)
		return nil
	}
	var added []string
	if p.Headers {
		added = resultHeaders
	}
	if schema := p.Decoder.Schema(); schema != p.schema {
		p.schema, err = schema, p.head(features.AddNames(csvfile.Header(schema), added))
	}
	for i := 0; i < len(batches) && err == nil; i++ {
		err = p.Out.Rows(batches[i], headerValues(message, added))
	}
	return err
}

func (p *Printer) printReject(message pipeline.Message) error {
	p.schema = nil
	if err := p.head(slices.Concat(rejectHeaders, []string{"key", "bytes", "value"})); err != nil {
		return err
	}
	return p.Out.Text(append(headerValues(message, rejectHeaders), preview(message.Key), strconv.Itoa(len(message.Value)), preview(message.Value)))
}

func (p *Printer) head(columns []string) error {
	if p.columns != nil && slices.Equal(columns, p.columns) {
		return nil
	}
	if p.columns != nil {
		p.Log.Warn("the columns changed, so a new header line follows", "columns", features.Summary(columns))
	}
	p.columns = columns
	return p.Out.Text(columns)
}

// headerValues takes the last header of each key, as Kafka's own tools do.
func headerValues(message pipeline.Message, keys []string) []string {
	values := make([]string, len(keys))
	for _, header := range message.Headers {
		if i := slices.Index(keys, header.Key); i >= 0 {
			values[i] = string(header.Value)
		}
	}
	return values
}

// preview shows how some bytes start, on one line.
func preview(data []byte) string {
	const characters, bytes = 80, 16
	if utf8.Valid(data) {
		return display.Text(string(data[:min(len(data), 4*characters+4)]), characters)
	}
	quoted := strconv.QuoteToASCII(string(data[:min(len(data), bytes)]))
	if quoted = quoted[1 : len(quoted)-1]; len(data) > bytes {
		quoted += "…"
	}
	return quoted
}
