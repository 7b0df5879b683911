// Package batch turns Kafka messages that hold Arrow data into features and labels, and their
// projections back into messages.
//
// A message may be an Arrow IPC stream, several joined end to end, an IPC file, or a bare record
// batch if the schema is given. No message can make a [Codec] panic, hang or pass its memory limit.
package batch

import (
	"errors"
	"fmt"
	"slices"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/features"
)

// Options say how to read messages and write results. The zero value gives the defaults.
type Options struct {
	// Label names the column of classes. The default is "label".
	Label string
	// Features and Exclude pick columns, by names or globs. With no Features, the features are
	// the only list of numbers or else every numeric column, ids and indexes aside.
	Features, Exclude []string
	// Schema is Arrow IPC data whose schema serves messages that are bare record batches.
	Schema []byte
	// Flat writes a projection as the columns z0, z1 and so on, not as one list.
	Flat bool
	// MaxFeatures limits the features. The default is 4,096.
	MaxFeatures int
	// MaxBytes limits the memory that one message's columns take when decoded, and likewise its
	// rows. The default is 256 MiB.
	MaxBytes int64
	// MaxDepth limits how deeply columns are nested. The default is 64.
	MaxDepth int
}

// Rows holds a message's features and labels. Its slices are only for reading, and last until the
// codec's next Decode or Rows; the strings in Labels may be kept.
type Rows struct {
	Len int
	// One of these holds the features, row by row: Float32 if that loses nothing. A null is NaN.
	Float32 []float32
	Float64 []float64
	// Row i has the label Labels[Class[i]], or none if Class[i] is negative.
	Class  []int32
	Labels []string
}

// Codec reads messages one after another and writes their results. It remembers recent schemas
// and reuses its memory, so give each partition its own. It is not safe for concurrent use.
type Codec struct {
	rules     features.Rules
	flat      bool
	decoder   *arrowipc.Decoder
	extractor features.Extractor
	encoder   arrowipc.Encoder
	plans     []*plan

	// The current message.
	batches []arrowipc.Batch
	plan    *plan
	layout  *layout // set by Rows
}

// plan is what has been worked out for one schema.
type plan struct {
	schema  *arrowipc.Schema
	choice  *features.Choice
	layouts []*layout
}

// layout is what has been worked out for one schema and one list of features.
type layout struct {
	features     []string
	binding      *features.Binding
	output       *features.Output
	outputSchema []byte
}

var errNoMessage = errors.New("no message has been decoded")

// NewCodec makes a codec. It fails only if the options' schema cannot be read.
func NewCodec(o Options) (*Codec, error) {
	limits := arrowipc.Limits{MaxBytes: o.MaxBytes, MaxDepth: o.MaxDepth}.OrDefaults()
	decoder, err := arrowipc.NewDecoder(limits, o.Schema)
	if err != nil {
		return nil, err
	}
	return &Codec{
		rules:     features.Rules{Label: o.Label, Features: o.Features, Exclude: o.Exclude, MaxFeatures: o.MaxFeatures}.OrDefaults(),
		flat:      o.Flat,
		decoder:   decoder,
		extractor: features.Extractor{Limits: limits},
	}, nil
}

// Decode reads and checks a message, for the other methods to work on. The codec uses value, and
// never changes it, until the next Decode. Errors here do not depend on any list of features.
func (c *Codec) Decode(value []byte) error {
	c.plan, c.layout = nil, nil
	var err error
	if c.batches, err = c.decoder.Decode(value); err != nil {
		return err
	}
	schema := c.decoder.Schema()
	for _, p := range c.plans {
		if p.schema == schema {
			c.plan = p
			return nil
		}
	}
	c.plan = &plan{schema: schema}
	c.plans = remember(c.plans, c.plan, arrowipc.CachedSchemas)
	return nil
}

// Features returns the features that the options choose from this message. The slice must not be
// changed. It is empty, with no error, if the features are a list of variable size and the message
// has no row that tells its width.
func (c *Codec) Features() ([]string, error) {
	if c.plan == nil {
		return nil, errNoMessage
	}
	if c.plan.choice == nil {
		choice, err := features.Choose(c.plan.schema, c.rules)
		if err != nil {
			return nil, err
		}
		c.plan.choice = choice
	}
	return c.plan.choice.Names(c.batches)
}

// Rows finds the given features in the message by name, and returns them with the labels. The
// codec keeps the slice, which must not be changed afterwards, and is quickest when given it again.
func (c *Codec) Rows(names []string) (Rows, error) {
	if c.plan == nil {
		return Rows{}, errNoMessage
	}
	c.layout = nil
	layout, err := c.plan.layoutFor(names, c.rules)
	if err != nil {
		return Rows{}, err
	}
	rows, err := c.extractor.Rows(layout.binding, c.batches)
	if err != nil {
		return Rows{}, err
	}
	c.layout = layout
	return Rows(rows), nil
}

// Encode appends the result for the message to dst, as an uncompressed IPC stream: every column
// that was not a feature in the last call of Rows, and then the projection, which has dims numbers
// for each row. A row of NaN becomes a null.
func (c *Codec) Encode(dst []byte, projection []float32, dims int) ([]byte, error) {
	l := c.layout
	if l == nil {
		return dst, errors.New("the message's rows have not been read")
	}
	rows := 0
	for i := range c.batches {
		rows += c.batches[i].Len
	}
	if dims < 1 || len(projection) != rows*dims {
		return dst, fmt.Errorf("the projection has %d numbers for %d rows of %d dimensions", len(projection), rows, dims)
	}
	if l.output == nil || l.output.Dims != dims {
		output, err := features.NewOutput(l.binding, dims, c.flat)
		if err != nil {
			return dst, err
		}
		schema, err := arrowipc.EncodeSchema(output.Schema.Arrow)
		if err != nil {
			return dst, err
		}
		l.output, l.outputSchema = output, schema
	}
	dst = c.encoder.Begin(dst, l.outputSchema)
	for _, b := range c.batches {
		dst = c.encoder.Batch(dst, b.Len, l.output.Columns(b, projection[:b.Len*dims]))
		projection = projection[b.Len*dims:]
	}
	return c.encoder.End(dst), nil
}

func (p *plan) layoutFor(names []string, rules features.Rules) (*layout, error) {
	for _, l := range p.layouts {
		if len(names) == len(l.features) && (&names[0] == &l.features[0] || slices.Equal(names, l.features)) {
			l.features = names
			return l, nil
		}
	}
	binding, err := features.Bind(p.schema, rules, names)
	if err != nil {
		return nil, err
	}
	const kept = 4
	l := &layout{features: names, binding: binding}
	p.layouts = remember(p.layouts, l, kept)
	return l, nil
}

// remember appends to a list, dropping its oldest entry if it is full.
func remember[T any](list []T, entry T, limit int) []T {
	if len(list) == limit {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, entry)
}
