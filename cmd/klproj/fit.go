package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline/batch"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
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
	learner, err := j.learn(rows, in.log)
	if err != nil {
		return nil, err
	}
	in.progress.Set("fitting", -1)
	model, err := learner.Fit(j.cmd.Context(), j.previous)
	if err != nil {
		return nil, err
	}
	j.report(model, in.log)
	return model, nil
}

func (j fitJob) learn(source *table.Rows, log *slog.Logger) (*online.Learner, error) {
	options := setup.LearnerOptions(j.settings, 1)
	learner, err := online.New(source.Features, options)
	if err != nil {
		return nil, err
	}
	var unlabelled, notFinite int64
	for {
		_, rows, err := source.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		tally, err := setup.Learn(learner, batch.Rows(rows), time.Time{})
		if err != nil {
			return nil, err
		}
		if tally.OverLimit > 0 {
			return nil, tooManyClasses(j.settings, options.ClassLimit(len(source.Features)), len(source.Features))
		}
		unlabelled, notFinite = unlabelled+int64(tally.Unlabelled), notFinite+int64(tally.NotFinite)
	}
	if unlabelled > 0 {
		log.Warn("skipped rows that have no label", "rows", unlabelled)
	}
	if notFinite > 0 {
		log.Warn("skipped rows with a feature that is missing, NaN, infinite or too large", "rows", notFinite)
	}
	return learner, nil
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
	log.Info("learned", "rows", model.Rows(), "classes", len(model.Classes))
	if values := display.WildValues(diagnostics.WildValues); diagnostics.SkippedRows > 0 {
		log.Warn("skipped rows with a wild value; --outliers keep would learn them", "rows", diagnostics.SkippedRows, "values", values)
	} else if diagnostics.WildRows > 0 {
		log.Warn("learned rows with a wild value; --outliers skip would leave them out", "rows", diagnostics.WildRows, "values", values)
	}
	if held := diagnostics.HeldOut; held != nil {
		log.Info("accuracy on held-out rows", "output", display.Accuracy(held.Output),
			"all_features", display.Accuracy(held.Unreduced), "commonest_class", display.Accuracy(held.Majority))
	}
	if names := diagnostics.FeaturesSetAside; len(names) > 0 {
		log.Warn("set aside features that are constant", "count", len(names), "features", features.Summary(names))
	}
	if names := diagnostics.ClassesSetAside; len(names) > 0 {
		log.Warn("set aside classes with too few rows or no priority", "count", len(names), "classes", features.Summary(names))
	}
	outcome := "fitted"
	if j.previous != nil && model.Version == j.previous.Version {
		outcome = "kept the previous matrix, as a new one gains too little (min-gain)"
	}
	log.Info(outcome, "version", model.Version, "method", model.Method, "dims", len(model.Matrix),
		"divergence_kept", fmt.Sprintf("%.1f%%", 100*diagnostics.Kept))
}
