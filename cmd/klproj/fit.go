package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

func newFitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fit FILE",
		Short: "Fit a model to a file of labelled rows",
		Long:  "Fit a model to a file of labelled rows, and write it as JSON.\n" + fileHelp,
		Example: `  klproj fit train.csv --label species --dims 2 --output model.json
  klproj fit newer.parquet --dims 2 --previous model.json --output model.json`,
		Args: arguments("FILE"),
	}
	output := cmd.Flags().StringP("output", "o", "-", "`MODEL` file to write, or - for standard output")
	previous := cmd.Flags().String("previous", "", "`MODEL` in use: the new one keeps its features and is turned onto its axes")
	load := bindSettings(cmd, "label", "features", "exclude", "schema", "fit", "limits", "log-format", "log-level")
	flags := bindInput(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		if err := refuseOverwrite(*output, args[0]); err != nil {
			return err
		}
		job := fitJob{cmd: cmd, settings: settings, flags: flags, path: args[0]}
		if *previous != "" {
			if job.previous, err = readModel(*previous); err != nil {
				return err
			}
		}
		return writeOutput(cmd, *output, func(out io.Writer) error {
			model, err := job.fit()
			if err != nil {
				return err
			}
			return json.NewEncoder(out).Encode(model)
		})
	}
	return cmd
}

type fitJob struct {
	cmd      *cobra.Command
	settings config.Settings
	flags    *inputFlags
	path     string
	previous *projector.Model
}

func (j fitJob) fit() (*projector.Model, error) {
	var names []string
	if j.previous != nil && len(j.settings.Features) == 0 && len(j.settings.Exclude) == 0 {
		names, j.settings.Features = j.previous.Features, j.previous.Features
	}
	in, err := j.flags.open(j.cmd, j.settings, j.path)
	if err != nil {
		return nil, err
	}
	defer in.close()
	rows, err := in.LabelledRows(names)
	if err != nil {
		return nil, columnsAsUsage(err)
	}
	in.log.Info("chose the features", "count", len(rows.Features), "features", features.Summary(rows.Features))
	if len(rows.LeftOut) > 0 {
		in.log.Info("left out some numeric columns; --features can name them", "columns", features.Summary(rows.LeftOut))
	}
	if j.settings.Dims >= len(rows.Features) {
		return nil, usagef("dims is %d, and must be below the number of features, %d", j.settings.Dims, len(rows.Features))
	}
	set, err := j.learn(rows, in.log)
	if err != nil {
		return nil, err
	}
	in.progress.Set("fitting", -1)
	options := setup.FitOptions(j.settings)
	options.Previous = j.previous
	model, err := projector.Fit(j.cmd.Context(), set, options)
	if err != nil {
		return nil, err
	}
	j.report(model, in.log)
	return model, nil
}

func (j fitJob) learn(source *table.Rows, log *slog.Logger) (*stats.Set, error) {
	set, err := stats.New(source.Features)
	if err != nil {
		return nil, err
	}
	limit := setup.ClassLimit(j.settings, len(source.Features), 1)
	set.LimitClasses(limit)
	var unlabelled, notFinite int64
	for {
		_, rows, err := source.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		var tally stats.Tally
		if rows.Float32 != nil {
			tally, err = stats.AddBatch(set, rows.Float32, rows.Class, rows.Labels)
		} else {
			tally, err = stats.AddBatch(set, rows.Float64, rows.Class, rows.Labels)
		}
		if err != nil {
			return nil, err
		}
		if tally.OverLimit > 0 {
			return nil, tooManyClasses(j.settings, limit, len(source.Features))
		}
		unlabelled, notFinite = unlabelled+int64(tally.Unlabelled), notFinite+int64(tally.NotFinite)
	}
	log.Info("learned", "rows", set.Rows(), "classes", len(set.Labels()))
	if unlabelled > 0 {
		log.Warn("skipped rows that have no label", "rows", unlabelled)
	}
	if notFinite > 0 {
		log.Warn("skipped rows with a feature that is missing, NaN, infinite or too large", "rows", notFinite)
	}
	return set, nil
}

func tooManyClasses(settings config.Settings, limit, features int) error {
	bound := fmt.Sprintf("the limit of %d (max-classes)", limit)
	if limit < settings.MaxClasses {
		bound = fmt.Sprintf("the %d that fit in %d bytes (max-memory) at %d features", limit, settings.MaxMemory, features)
	}
	return fmt.Errorf("the label %q has at least %d classes, over %s; if it is an id or a measurement, give another --label",
		settings.Label, limit+1, bound)
}

func (j fitJob) report(model *projector.Model, log *slog.Logger) {
	diagnostics := model.Diagnostics
	if names := diagnostics.FeaturesSetAside; len(names) > 0 {
		log.Warn("set aside features that are constant", "count", len(names), "features", features.Summary(names))
	}
	if names := diagnostics.ClassesSetAside; len(names) > 0 {
		log.Warn("set aside classes with too few rows or no priority", "count", len(names), "classes", features.Summary(names))
	}
	outcome := "fitted"
	if j.previous != nil && model.Version == j.previous.Version {
		outcome = "kept the previous matrix, as a new one gains less than min-gain"
	}
	log.Info(outcome, "version", model.Version, "method", model.Method, "dims", len(model.Matrix),
		"divergence_kept", fmt.Sprintf("%.1f%%", 100*diagnostics.Kept))
}
