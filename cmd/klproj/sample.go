package main

import (
	"path/filepath"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/features"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/table"
)

// loadSample reads a file's rows into memory, or a random sample of them if limit, given the
// number of features, allows fewer. The memory budget must hold so many copies of the statistics.
func (in *input) loadSample(settings config.Settings, copies int, limit func(features int) int) (*table.Labelled, error) {
	rows, err := in.LabelledRows(nil)
	if err != nil {
		return nil, columnsAsUsage(err)
	}
	if len(rows.LeftOut) > 0 {
		in.log.Info("left out some numeric columns; --features can name them", "columns", features.Summary(rows.LeftOut))
	}
	width := len(rows.Features)
	if width < 2 {
		return nil, usagef("the only feature is %.60q, so there is nothing to reduce", rows.Features[0])
	}
	data, err := in.Load(limit(width))
	if err != nil {
		return nil, err
	}
	if classes := setup.LearnerOptions(settings, copies).ClassLimit(width); len(data.Labels) > classes {
		return nil, tooManyClasses(settings, classes, width)
	}
	return data, nil
}

// shortName names a file in a result, without the folders that lead to it.
func shortName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return filepath.Base(path)
}
