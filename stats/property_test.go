package stats_test

import (
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/klproj/klproj/stats"
)

// TestMain fixes the seed. Pass -rapid.seed=0 for a random one.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func drawRandom(t *rapid.T) *rand.Rand {
	return rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
}

// A shard learns part of a stream, with the features in an order of its own.
type shard struct {
	set   *stats.Set
	order []int
}

func newShard(t tester, order []int) shard {
	all, features := names(len(order)), []string{}
	for _, j := range order {
		features = append(features, all[j])
	}
	return shard{newSet(t, features...), order}
}

func learnAs[T float32 | float64](t tester, s shard, rows [][]float64, class []int32, labels []string) {
	var flat []T
	for _, row := range rows {
		for _, j := range s.order {
			flat = append(flat, T(row[j]))
		}
	}
	_, err := stats.AddBatch(s.set, flat, class, labels)
	check(t, err)
}

func testAnyBatchingOrderAndMerge[T float32 | float64](t *testing.T, offset float64) {
	labels := []string{"a", "b", "c"}
	rapid.Check(t, func(t *rapid.T) {
		rng := drawRandom(t)
		d, n, classes := rapid.IntRange(1, 27).Draw(t, "d"), 1+rng.IntN(600), rapid.IntRange(1, 3).Draw(t, "classes")
		rows, class, byClass := sample(rng, n, d, offset), make([]int32, n), map[string][][]float64{}
		if rapid.Bool().Draw(t, "sorted") {
			slices.SortFunc(rows, slices.Compare)
		}
		for i, row := range rows {
			for j := range row {
				row[j] = float64(T(row[j]))
			}
			class[i] = rng.Int32N(int32(classes))
			byClass[labels[class[i]]] = append(byClass[labels[class[i]]], row)
		}

		shards := make([]shard, rapid.IntRange(1, 4).Draw(t, "shards"))
		for i := range shards {
			shards[i] = newShard(t, rng.Perm(d))
		}
		longest := rapid.SampledFrom([]int{1, 5, 100, 600}).Draw(t, "longest batch")
		for len(rows) > 0 {
			size, s := min(1+rng.IntN(longest), len(rows)), shards[rng.IntN(len(shards))]
			learnAs[T](t, s, rows[:size], class[:size], labels)
			rows, class = rows[size:], class[size:]
			if rng.IntN(40) == 0 {
				check(t, s.set.UnmarshalBinary(marshal(t, s.set)))
			}
		}
		for len(shards) > 1 {
			check(t, shards[1+rng.IntN(len(shards)-1)].set.Merge(shards[0].set))
			shards = shards[1:]
		}

		merged := newSet(t, names(d)...)
		check(t, merged.Merge(shards[0].set))
		if len(merged.Labels()) != len(byClass) || merged.Rows() != int64(n) {
			t.Fatalf("%d rows in classes %q, want %d in %d classes", merged.Rows(), merged.Labels(), n, len(byClass))
		}
		for label, rows := range byClass {
			wantTwoPass(t, moments(t, merged, label), rows, nil)
		}
	})
}

func TestEqualsTwoPassUnderAnyBatchingOrderAndMerge(t *testing.T) {
	t.Run("near zero", func(t *testing.T) { testAnyBatchingOrderAndMerge[float64](t, 0) })
	t.Run("near 1e8", func(t *testing.T) { testAnyBatchingOrderAndMerge[float64](t, 1e8) })
	t.Run("float32 near 10,000", func(t *testing.T) { testAnyBatchingOrderAndMerge[float32](t, 1e4) })
}

func TestFadingEqualsWeightedTwoPass(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng, d := drawRandom(t), rapid.IntRange(1, 10).Draw(t, "d")
		sets := []*stats.Set{newSet(t, names(d)...), newSet(t, names(d)...)}
		var rows [][]float64
		var weights []float64
		for step := range rapid.IntRange(1, 8).Draw(t, "steps") {
			batch := sample(rng, 2+rng.IntN(40), d, 1e8+10*float64(step))
			add(t, sets[rng.IntN(2)], "a", slices.Concat(batch...)...)
			rows, weights = append(rows, batch...), append(weights, slices.Repeat([]float64{1}, len(batch))...)

			factor := rapid.SampledFrom([]float64{1, 0.999, 0.3, 1e-9}).Draw(t, "factor")
			for i := range weights {
				weights[i] *= factor
			}
			for _, s := range sets {
				check(t, s.Fade(factor))
			}
		}
		check(t, sets[0].Merge(sets[1]))
		wantTwoPass(t, moments(t, sets[0], "a"), rows, weights)
	})
}

func TestConstantFeatureHasExactlyZeroVariance(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng, d := drawRandom(t), rapid.IntRange(1, 20).Draw(t, "d")
		constant, value := rng.IntN(d), rapid.Float64Range(-1e140, 1e140).Draw(t, "value")
		total := newSet(t, names(d)...)
		for range 3 {
			part := newSet(t, names(d)...)
			for _, row := range sample(rng, 1+rng.IntN(200), d, 0) {
				row[constant] = value
				add(t, part, "a", row...)
			}
			check(t, total.Merge(part))
			check(t, total.Fade(0.7))
		}
		m := moments(t, total, "a")
		for j := range d {
			if m.Covariance.At(constant, j) != 0 || m.Mean[constant] != value {
				t.Fatalf("the constant %v has mean %v and covariance %v", value, m.Mean[constant], m.Covariance.At(constant, j))
			}
		}
	})
}
