package arrowipc

import (
	"errors"
	"fmt"
)

// Limits bounds what input can make a reader do.
type Limits struct {
	MaxBytes int64 // decoded from one message
	MaxDepth int   // levels of nesting, a flat column being one
}

// OrDefaults fills in the limits that are zero.
func (l Limits) OrDefaults() Limits {
	if l.MaxBytes <= 0 {
		l.MaxBytes = 256 << 20
	}
	if l.MaxDepth <= 0 {
		l.MaxDepth = 64
	}
	return l
}

// ErrTooLarge is wrapped by a refusal at [Limits.MaxBytes].
var ErrTooLarge = errors.New("too large")

// Fit refuses a decoded size that is over the limit.
func (l Limits) Fit(size int64) error {
	if size > l.MaxBytes {
		return fmt.Errorf("%w: it takes at least %d bytes decoded, over the limit of %d (max-decoded)", ErrTooLarge, size, l.MaxBytes)
	}
	return nil
}

// budget counts the bytes decoded so far. Buffers may overlap, so it counts uncompressed ones too.
type budget struct {
	Limits
	spent int64
}

func (b *budget) spend(size int64) error {
	if size > b.MaxBytes-b.spent {
		return b.Fit(max(size, b.spent+size)) // the sum may overflow
	}
	b.spent += size
	return nil
}
