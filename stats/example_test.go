package stats_test

import (
	"fmt"
	"log"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/klproj/klproj/stats"
)

func Example() {
	set, err := stats.New([]string{"length", "weight"})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := set.Add("cat", []float64{44, 3, 48, 5}); err != nil {
		log.Fatal(err)
	}
	cat, _ := set.Moments("cat")
	fmt.Println(cat.Rows, "rows with mean", cat.Mean)
	fmt.Println(mat.Formatted(cat.Covariance))
	// Output:
	// 2 rows with mean [46 4]
	// ⎡4  2⎤
	// ⎣2  1⎦
}

func ExampleAddBatch() {
	set, err := stats.New([]string{"length", "weight"})
	if err != nil {
		log.Fatal(err)
	}
	rows := []float32{
		44, 3,
		80, 30,
		50, 6,
		float32(math.NaN()), 4,
	}
	tally, err := stats.AddBatch(set, rows, []int32{0, 1, -1, 0}, []string{"cat", "dog"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", tally)
	// Output: {Learned:2 Unlabelled:1 NotFinite:1 OverLimit:0}
}

// Statistics learned elsewhere arrive as bytes, and join ours at half the weight.
func ExampleSet_Merge() {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	learn := func(lengths ...float64) *stats.Set {
		set, err := stats.New([]string{"length"})
		must(err)
		_, err = set.Add("cat", lengths)
		must(err)
		return set
	}
	data, err := learn(38, 42).MarshalBinary()
	must(err)

	var theirs stats.Set
	must(theirs.UnmarshalBinary(data))
	must(theirs.Fade(0.5))
	ours := learn(50)
	must(ours.Merge(&theirs))

	cat, _ := ours.Moments("cat")
	fmt.Println(cat.Rows, cat.Weight, cat.Mean)
	// Output: 3 2 [45]
}
