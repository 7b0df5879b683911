package holdout

import (
	"math"
	"slices"
	"testing"

	"github.com/klproj/klproj/internal/table"
)

func TestSplitDealsEachUsableRowOnceAndEachClassEvenly(t *testing.T) {
	data := &table.Labelled{Features: []string{"x"}, Labels: []string{"common", "rare"}}
	for i := range 110 {
		data.Rows, data.Class = append(data.Rows, float64(i)), append(data.Class, int32(i/100))
	}
	data.Rows, data.Class = append(data.Rows, math.NaN(), 1e200, 7), append(data.Class, 0, 1, -1)

	rows := Split(data)
	var tested []float64
	for fold := range Folds {
		train, test := Hold(rows, fold)
		rare := 0
		for _, row := range test {
			tested = append(tested, row.Values[0])
			if row.Label == "rare" {
				rare++
			}
		}
		if len(train) != 88 || len(test) != 22 || rare != 2 {
			t.Errorf("fold %d has %d rows to learn and %d to test, %d of them rare", fold, len(train), len(test), rare)
		}
	}
	if slices.Sort(tested); !slices.Equal(tested, data.Rows[:110]) {
		t.Errorf("the rows tested are %v", tested)
	}
	if slices.IndexFunc(rows, func(row Row) bool { return row.Label == "rare" }) >= 100 {
		t.Error("the rows are still sorted by class")
	}
}
