package main

import (
	"errors"
	"io"
	"math"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/internal/progress"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/projector"
)

func newApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply FILE",
		Short: "Project a file's rows with a model",
		Long:  "Project a file's rows with a model. Columns that are not features pass through.\n" + fileHelp,
		Example: `  klproj apply test.csv --model model.json
  klproj apply test.parquet --model model.json --output reduced.parquet`,
		Args: arguments("FILE"),
	}
	modelPath := cmd.Flags().String("model", "", "`MODEL` file, from fit or model show")
	output := cmd.Flags().StringP("output", "o", "-", "`FILE` to write, ending in .csv, .csv.gz, .arrow, .arrows or .parquet; - is CSV on standard output")
	style := bindCSVStyle(cmd)
	load := bindSettings(cmd, "flat", "label", "schema", "max-features", "max-depth", "max-decoded", "log-format", "log-level")
	flags := bindInput(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		if *modelPath == "" {
			return usagef("--model is required: make one with klproj fit")
		}
		format, err := table.FormatOf(*output)
		if err != nil {
			return usageError{err}
		}
		if err := refuseOverwrite(*output, args[0], *modelPath); err != nil {
			return err
		}
		model, err := readModel(*modelPath)
		if err != nil {
			return err
		}
		settings.Features, flags.asTyped = model.Features, format.IsCSV()
		return writeOutput(cmd, *output, func(out io.Writer) error {
			in, err := flags.open(cmd, settings, args[0])
			if err != nil {
				return err
			}
			defer in.close()
			if progress.IsTerminal(out) { // the rows themselves show the progress
				in.progress.Stop()
			}
			rows, err := in.UnlabelledRows(model.Features)
			if err != nil {
				return columnsAsUsage(err)
			}
			results, err := rows.NewResults(out, format, len(model.Matrix), settings.Flat, style(out))
			if err != nil {
				return err
			}
			nulls, err := applyModel(model, rows, results)
			if nulls > 0 {
				in.log.Warn("rows with a feature that is missing, NaN, infinite or too large have no projection", "rows", nulls)
			}
			return err
		})
	}
	return cmd
}

// applyModel returns how many rows had no projection.
func applyModel(model *projector.Model, source *table.Rows, results *table.Results) (nulls int64, err error) {
	prepared := model.Prepare()
	var projection []float32
	for {
		batch, rows, err := source.Next()
		if errors.Is(err, io.EOF) {
			return nulls, results.Close()
		} else if err != nil {
			return nulls, err
		}
		if projection, err = projectRows(prepared, projection, rows); err != nil {
			return nulls, err
		}
		for row := range rows.Len {
			if math.IsNaN(float64(projection[row*len(model.Matrix)])) {
				nulls++
			}
		}
		if err := results.Write(batch, projection); err != nil {
			return nulls, err
		}
	}
}

func projectRows(prepared *projector.Projection, dst []float32, rows features.Rows) ([]float32, error) {
	if rows.Float32 != nil {
		return projector.Apply(prepared, dst, rows.Float32)
	}
	return projector.Apply(prepared, dst, rows.Float64)
}
