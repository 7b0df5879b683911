//go:build unix

package main

import (
	"encoding/binary"
	"fmt"
	"os"
	"runtime"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/internal/kernel"
	"github.com/klproj/klproj/stats"
)

// An update takes the same centred rows in again and again. Its result is their covariance.
type update struct {
	pass   func() error
	result func(passes int) *mat.SymDense
}

// covariance times one library's update, and writes its result.
func covariance(j job) (answer, error) {
	runtime.GOMAXPROCS(1)
	data, err := os.ReadFile(j.Input)
	if err != nil {
		return nil, err
	}
	x := mat.NewDense(len(data)/8/j.Features, j.Features, nil)
	if _, err := binary.Decode(data, binary.LittleEndian, x.RawMatrix().Data); err != nil {
		return nil, err
	}
	var u update
	switch j.Library {
	case "gonum":
		u = gonumUpdate(x, blas.Trans)
	case "gonum-transposed":
		u = gonumUpdate(x, blas.NoTrans)
	case "kernel":
		u = kernelUpdate(x)
	default:
		if u, err = statsUpdate(x); err != nil {
			return nil, err
		}
	}
	if err := u.pass(); err != nil {
		return nil, err
	}
	start := cpuSeconds()
	passes, err := repeat(j.Seconds, u.pass)
	if err != nil {
		return nil, err
	}
	cpu := cpuSeconds() - start
	return answer{"passes": passes, "cpu": cpu}, writeFloats(j.Output, u.result(passes+1).RawSymmetric().Data)
}

// gonumUpdate calls the routine behind SymRankK, sparing it that method's copy.
func gonumUpdate(x *mat.Dense, transpose blas.Transpose) update {
	rows, d := x.Dims()
	if transpose == blas.NoTrans {
		x = mat.DenseCopyOf(x.T())
	}
	sum := mat.NewSymDense(d, nil)
	return update{
		pass: func() error {
			blas64.Syrk(transpose, 1, x.RawMatrix(), 1, sum.RawSymmetric())
			return nil
		},
		result: func(passes int) *mat.SymDense {
			sum.ScaleSym(1/float64(passes*rows), sum)
			return sum
		},
	}
}

// kernelUpdate does what dsyrk does: it lays the rows out, and multiplies.
func kernelUpdate(x *mat.Dense) update {
	const blockRows = 128 // as in stats
	rows, d := x.Dims()
	block, sum, index := kernel.NewBlock(d, blockRows), kernel.NewTriangle(d), make([]int32, rows)
	for i := range index {
		index[i] = int32(i)
	}
	return update{
		pass: func() error {
			for part := range slices.Chunk(index, blockRows) {
				block.Reset()
				kernel.Append(block, x.RawMatrix().Data, part)
				sum.AddProducts(block)
			}
			return nil
		},
		result: func(passes int) *mat.SymDense {
			data := make([]float64, d*d)
			sum.Unpack(kernel.RowMajor(d, d, data), float64(passes*rows))
			return mat.NewSymDense(d, data)
		},
	}
}

// statsUpdate also checks the rows, sorts them by class and centres them.
func statsUpdate(x *mat.Dense) (update, error) {
	names := make([]string, x.RawMatrix().Cols)
	for i := range names {
		names[i] = fmt.Sprint(i)
	}
	set, err := stats.New(names)
	return update{
		pass: func() error {
			_, err := set.Add("", x.RawMatrix().Data)
			return err
		},
		result: func(int) *mat.SymDense {
			m, _ := set.Moments("")
			return m.Covariance
		},
	}, err
}
