package features

import (
	"github.com/apache/arrow-go/v18/arrow"

	"github.com/klproj/klproj/internal/arrowipc"
)

const recentBits, keySize = 9, 16

// recentLabel spares the map's hashing for a short value.
type recentLabel struct {
	key   labelKey
	label *label
	// The label's class in one call.
	call  uint64
	class int32
}

// labelKey is a value's type and its bits. The zero key, of the null type, matches nothing.
type labelKey struct{ kind, low, high uint64 }

// recognize gives classes to rows for as long as they have recent labels, and counts them. It
// is keyOf with the choice of type taken out of the loop, for the commonest types.
func (k *classifier) recognize(class []int32, c *arrowipc.Column, start int) int {
	kind := c.Field.Kind
	switch {
	case c.Nulls > 0:
	case kind == arrow.STRING || kind == arrow.BINARY:
		offsets, text := c.Data[4*start:], c.Extra[:cap(c.Extra)]
		for i := range class {
			pair := le.Uint64(offsets[4*i:])
			from, size := uint32(pair), uint32(pair>>32)-uint32(pair)
			if size > keySize || len(text)-int(from) < keySize || !k.recall(&class[i], textKey(kind, text[from:], uint(size))) {
				return i
			}
		}
		return len(class)
	case isWord(kind):
		key := k.wordKey(kind, 0)
		for i := range class {
			if key.low = c.Uint(start + i); !k.recall(&class[i], key) {
				return i
			}
		}
		return len(class)
	}
	return 0
}

// recall sets a row's class if its key is among the recent ones.
func (k *classifier) recall(class *int32, key labelKey) bool {
	recent := &k.recent[key.slot()]
	*class = recent.class
	return recent.key == key && recent.call == k.call
}

func (key labelKey) slot() uint64 {
	const spread = 0x9E3779B97F4A7C15 // 2⁶⁴ over the golden ratio
	mixed := key.low + key.high*3
	return (mixed ^ mixed>>29) * spread >> (64 - recentBits)
}

// keyOf packs a value that is not null into a key, if it fits one.
func (k *classifier) keyOf(c *arrowipc.Column, row int) (key labelKey, short bool) {
	switch kind := c.Field.Kind; {
	case isWord(kind):
		return k.wordKey(kind, c.Uint(row)), true
	case c.Field.IsBytes():
		var padded [keySize]byte
		text := c.Bytes(row)
		return textKey(kind, padded[:], uint(copy(padded[:], text))), len(text) <= keySize
	}
	return key, false
}

func isWord(kind arrow.Type) bool {
	return kind == arrow.DICTIONARY || arrow.IsInteger(kind) || arrow.IsFloating(kind)
}

func (k *classifier) wordKey(kind arrow.Type, bits uint64) labelKey {
	if kind == arrow.DICTIONARY { // an index means something only in its own batch
		return labelKey{uint64(kind), bits, k.batch}
	}
	return labelKey{uint64(kind), bits, 0}
}

// textKey takes the first size bytes of at least keySize. Padding with NULs does not change a label.
func textKey(kind arrow.Type, text []byte, size uint) labelKey {
	return labelKey{uint64(kind), le.Uint64(text) & (1<<(8*size) - 1), le.Uint64(text[8:]) & (1<<(8*max(size, 8)-64) - 1)}
}
