package main

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/demo"
	"github.com/klproj/klproj/internal/display"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/pipeline/batch"
)

const (
	// The demo holds its rows in memory, and its broker several copies of them.
	demoRows   = 100_000
	demoValues = 4 << 20
	// Each of its three partitions has statistics, and so have the merge and the scoring.
	demoCopies = 6
)

type demoJob struct {
	demo.Options
	path  string
	input *inputFlags
}

func newDemoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "See it work: a broker, a stream of real data, the stage and its live page",
		Long: `Start an in-memory Kafka broker, stream labelled rows through the same stage that run uses, and
score what comes out on held-out rows, beside PCA and LDA at the same width.

The rows are Landsat image patches unless --data names a file.
` + fileHelp,
		Example: `  klproj demo
  klproj demo --duration 0
  klproj demo --drift --duration 60s
  klproj demo --data train.csv --label species --dims 4`,
	}
	var job demoJob
	flags := cmd.Flags()
	flags.StringVar(&job.path, "data", "", "`FILE` of labelled rows to stream")
	flags.DurationVar(&job.Duration, "duration", 10*time.Second, "how long to stream; 0 runs until stopped")
	flags.BoolVar(&job.Drift, "drift", false, "change the data midway, to show the loss and the recovery")
	load := bindSettings(cmd, "listen", "label", "features", "exclude", "dims", "method", "min-gain", "limits")
	job.input = bindInput(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if job.Settings, err = load(); err != nil {
			return err
		}
		if job.Duration < 0 {
			return usagef("--duration is %v: give a length such as 30s, or 0 to run until stopped", job.Duration)
		}
		return job.run(cmd)
	}
	return cmd
}

func (j demoJob) run(cmd *cobra.Command) error {
	data, err := j.load(cmd)
	if err != nil {
		return err
	}
	if features := len(data.Features); j.Settings.Dims >= features {
		if cmd.Flags().Changed("dims") || features < 2 {
			return usagef("dims is %d, and must be below the number of features, %d", j.Settings.Dims, features)
		}
		j.Settings.Dims = features - 1
	}
	j.Log = newLogger(cmd, config.Settings{LogLevel: "warn"})
	topology, err := demo.New(cmd.Context(), data, j.Options)
	if err != nil {
		return err
	}
	defer topology.Close()

	page := ""
	if listen := j.Settings.Listen; listen != "" && listen != "off" {
		address, stop, err := serve(listen, topology.Handler())
		if err != nil {
			return err
		}
		defer stop()
		page = "http://" + address
	}
	out := cmd.OutOrStdout()
	j.introduce(out, data, page)
	if err := topology.Run(cmd.Context(), out); err != nil {
		return err
	}
	if j.path == "" {
		fmt.Fprint(out, `
Next: klproj demo --drift --duration 60s    watch the page lose the classes and find them again
      klproj compare FILE --label COL       find the method and width for your own data
`)
	}
	return nil
}

func (j demoJob) load(cmd *cobra.Command) (*table.Labelled, error) {
	if j.path == "" {
		options := batch.Options{Label: j.Settings.Label, Features: j.Settings.Features, Exclude: j.Settings.Exclude}
		data, err := table.LoadFrom(cmd.Context(), "the Landsat data", strings.NewReader(demo.Landsat), options, 0)
		return data, columnsAsUsage(err)
	}
	in, err := j.input.open(cmd, j.Settings, j.path)
	if err != nil {
		return nil, err
	}
	defer in.close()
	return in.loadSample(j.Settings, demoCopies, func(features int) int { return min(demoRows, demoValues/features) })
}

func (j demoJob) introduce(out io.Writer, data *table.Labelled, page string) {
	if page != "" {
		until := "stop with Ctrl-C"
		if j.Duration > 0 {
			until = fmt.Sprintf("for %v; --duration 0 keeps it up", j.Duration)
		}
		fmt.Fprintf(out, "Page:   %s  (%s)\n", page, until)
	}
	rows := display.Count(data.Total) + " rows"
	if sampled := int64(len(data.Class)); sampled < data.Total {
		rows = "a sample of " + display.Count(sampled) + " of its " + rows
	}
	name, credit := display.Text(shortName(j.path), display.MaxName), ""
	if j.path == "" {
		name, credit = "Landsat image patches", "\n        "+strings.ReplaceAll(demo.LandsatCredit, "\n", "\n        ")
	}
	fmt.Fprintf(out, "Data:   %s, %s in %d classes, shuffled%s\n", name, rows, len(data.Labels), credit)
}
