// Package hash gives random numbers that are the same in every process and release. Stored state
// depends on them, so they must never change.
package hash

// Mix returns element n of the SplitMix64 sequence that starts from seed.
func Mix(seed, n uint64) uint64 {
	x := seed + (n+1)*0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Uniform is [Mix] as a number between 0 and 1, both excluded.
func Uniform(seed, n uint64) float64 { return (float64(int64(Mix(seed, n)>>12)) + 0.5) / (1 << 52) }

// String hashes a text under a seed.
func String(seed uint64, text string) uint64 {
	h := Mix(seed, uint64(len(text)))
	for i := range len(text) {
		h = Mix(h, uint64(text[i]))
	}
	return h
}
