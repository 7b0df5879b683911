package kernel

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

var oddSizes = []int{1, 2, 7, 8, 9, 15, 16, 23, 25, 32, 33, 41, 57, 131}

// matchesPortable checks that run gives the same numbers on every instruction set.
func matchesPortable(t *testing.T, run func(rng *rand.Rand, d int) []float64) {
	t.Helper()
	eachSet(t, func(t *testing.T, _ *rand.Rand) {
		set := active
		for _, d := range oddSizes {
			active = portable
			want := run(rand.New(rand.NewPCG(3, 4)), d)
			active = set
			wantClose(t, fmt.Sprint("d = ", d), run(rand.New(rand.NewPCG(3, 4)), d), want)
		}
	})
}

func covarianceUpdate[T Float](rng *rand.Rand, d int) []float64 {
	block, sum, out := NewBlock(d, 37), NewTriangle(d), []float64{}
	for _, rows := range []int{37, 1, 2, 13} {
		index := make([]int32, rows)
		for i := range index {
			index[i] = rng.Int32N(50)
		}
		x := normals[T](rng, 50*d)
		for part := range slices.Chunk(index, 11) {
			Append(block, x, part)
		}
		offset := make([]float64, d)
		out = append(append(out, block.Center(offset)...), offset...)
		block.Put(normals[float64](rng, d))
		sum.AddProducts(block)
		block.Reset()
	}
	return append(out, sum.data...)
}

func TestCovarianceUpdateMatchesPortable(t *testing.T) {
	matchesPortable(t, covarianceUpdate[float32])
	matchesPortable(t, covarianceUpdate[float64])
}

// projection uses small whole numbers, so that the rounding to float32 cannot differ.
func projection[T Float](rng *rand.Rand, d int) []float64 {
	whole := func(n int) []float64 {
		x := normals[float64](rng, n)
		for i := range x {
			x[i] = math.Round(20 * x[i])
		}
		return x
	}
	var out []float64
	for _, shape := range [][2]int{{1, 1}, {3, 9}, {8, 16}, {9, 7}, {17, 17}, {27, 2}, {11, 4}} {
		dims, n := shape[0], shape[1]
		rows, dst := make([]T, n*d), make([]float32, n*dims)
		for i, x := range whole(n * d) {
			rows[i] = T(x)
		}
		Project(NewAffine(RowMajor(dims, d, whole(dims*d)), whole(d)), dst, rows)
		for _, y := range dst {
			out = append(out, float64(y))
		}
	}
	return out
}

func TestProjectionMatchesPortable(t *testing.T) {
	matchesPortable(t, projection[float32])
	matchesPortable(t, projection[float64])
}

func testBounded[T Float](t *testing.T, largest, tooLarge T) {
	t.Helper()
	eachSet(t, func(t *testing.T, _ *rand.Rand) {
		for _, n := range oddSizes {
			// The element after the end must not be read.
			x := append(slices.Repeat([]T{largest, -largest, 0}, n)[:n], tooLarge)[:n]
			if !Bounded(x) {
				t.Fatalf("%v is not bounded", x)
			}
			for i, saved := range x {
				for _, bad := range []T{tooLarge, -tooLarge, T(math.NaN()), T(math.Inf(1)), T(math.Inf(-1))} {
					if x[i] = bad; Bounded(x) {
						t.Fatalf("missed %v at %d of %d", bad, i, n)
					}
				}
				x[i] = saved
			}
		}
	})
}

func TestBoundedFindsOneBadValueAnywhere(t *testing.T) {
	testBounded(t, math.MaxFloat32, float32(math.Inf(1)))
	testBounded(t, Limit, math.Nextafter(Limit, math.Inf(1)))
}

func testTranspose[T Float](t *testing.T) {
	t.Helper()
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for _, d := range []int{1, 3, 4, 8, 13, 24} {
			for _, n := range []int{0, 1, 7, 8, 9, 64, 77, 131} {
				stride := d + 2
				got := normals[T](rng, n*stride)
				want, columns := slices.Clone(got), make([][]byte, d)
				for j := range columns {
					values := normals[T](rng, n)
					for i, v := range values {
						want[i*stride+j] = v
					}
					column, err := binary.Append(make([]byte, j), binary.NativeEndian, values)
					if err != nil {
						t.Fatal(err)
					}
					columns[j] = column[j:] // at every alignment
				}
				if Transpose(got, stride, columns, n); !slices.Equal(got, want) {
					t.Fatalf("%d columns of %d rows are wrong", d, n)
				}
			}
		}
	})
}

func TestTranspose(t *testing.T) {
	testTranspose[float32](t)
	testTranspose[float64](t)
}

func testInside[T Float](t *testing.T) {
	t.Helper()
	eachSet(t, func(t *testing.T, _ *rand.Rand) {
		for _, d := range oddSizes {
			var low, high []float64
			rows := make([]T, 3*d)
			for j := range d {
				low, high = append(low, float64(10*j)), append(high, float64(10*j+2))
				rows[j], rows[d+j], rows[2*d+j] = T(low[j]), T(low[j]+1), T(high[j])
			}
			if got := Inside(rows, low, high); got != 3 {
				t.Fatalf("%d of 3 rows of %d values are inside", got, d)
			}
			for i, saved := range rows {
				for _, bad := range []float64{low[i%d] - 1, high[i%d] + 1, math.NaN()} {
					if rows[i] = T(bad); Inside(rows, low, high) != i/d {
						t.Fatalf("missed %v at %d in rows of %d values", bad, i, d)
					}
				}
				rows[i] = saved
			}
		}
	})
}

func TestInsideStopsAtTheFirstRowOutOfRange(t *testing.T) {
	testInside[float32](t)
	testInside[float64](t)
}

func TestSoftmaxMatchesTheFormula(t *testing.T) {
	eachSet(t, func(t *testing.T, rng *rand.Rand) {
		for _, cols := range oddSizes {
			for rows, scale := range map[int]float64{1: 1, 2: 1e6, 5: 1, 37: 40} {
				whole := RowMajor(rows, cols+3, normals[float64](rng, rows*(cols+3)))
				for i := range whole.Data {
					whole.Data[i] *= scale
				}
				before := RowMajor(rows, cols+3, slices.Clone(whole.Data))
				Softmax(whole.Slice(0, rows, 0, cols))
				for i := range rows {
					for j, got := range whole.row(i) {
						want, sum := before.row(i)[j], 0.0
						for k := range rows {
							sum += math.Exp(before.row(k)[j] - want)
						}
						if j < cols {
							want = 1 / sum
						}
						if !(math.Abs(got-want) <= 1e-12*math.Abs(want)+1e-80) || got == 0 {
							t.Fatalf("element (%d, %d) of %d × %d is %v, want %v", i, j, rows, cols, got, want)
						}
					}
				}
			}
		}
	})
}
