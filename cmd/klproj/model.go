package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/pipeline"
	"github.com/klproj/klproj/pipeline/kafkago"
	"github.com/klproj/klproj/projector"
)

func newModelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "model",
		Short: "List, show, pin and unpin the models of a stage",
		Example: `  klproj model list --brokers 127.0.0.1:9092
  klproj model show --brokers 127.0.0.1:9092 > model.json
  klproj model pin 3 --brokers 127.0.0.1:9092`,
	}
	addCommands(cmd,
		modelCommand(listModels, &cobra.Command{
			Use:     "list",
			Short:   "List every version, and mark the one in use",
			Example: "  klproj model list --brokers 127.0.0.1:9092 --name fraud",
		}),
		modelCommand(showModel, &cobra.Command{
			Use:     "show [VERSION]",
			Args:    arguments("[VERSION]"),
			Short:   "Print a model as JSON; by default the one in use",
			Example: "  klproj model show --brokers 127.0.0.1:9092 > model.json\n  klproj apply rows.csv --model model.json",
		}),
		modelCommand(pinModel, &cobra.Command{
			Use:     "pin [VERSION]",
			Args:    arguments("[VERSION]"),
			Short:   "Make every instance publish with one version, by default the one in use; learning goes on",
			Example: "  klproj model pin 3 --brokers 127.0.0.1:9092",
		}),
		modelCommand(unpinModel, &cobra.Command{
			Use:     "unpin",
			Short:   "Go back to the newest version",
			Example: "  klproj model unpin --brokers 127.0.0.1:9092",
		}))
	return cmd
}

// modelCall is one call of a model command.
type modelCall struct {
	cluster pipeline.Cluster
	name    string
	version int // 0 if none was given
	out     io.Writer
}

func modelCommand(action func(context.Context, modelCall) error, cmd *cobra.Command) *cobra.Command {
	load := bindSettings(cmd, "brokers", "name", "connection")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		call := modelCall{name: settings.Name, out: cmd.OutOrStdout()}
		if len(args) > 0 {
			if call.version, err = strconv.Atoi(args[0]); err != nil || call.version < 1 {
				return usagef("%q is not a version: they count from 1", args[0])
			}
		}
		if call.cluster, err = kafkago.New(settings.Kafka); err != nil {
			return usageError{err}
		}
		defer call.cluster.Close()
		return action(cmd.Context(), call)
	}
	return cmd
}

// model returns the version that was asked for, or else the one in use.
func (c modelCall) model(ctx context.Context) (*projector.Model, error) {
	if c.version > 0 {
		return pipeline.ReadModel(ctx, c.cluster, c.name, c.version)
	}
	m, _, err := pipeline.ReadModels(ctx, c.cluster, c.name, nil)
	if m == nil && err == nil {
		err = fmt.Errorf("%q has no model yet: its log and its page say what it is waiting for", c.name)
	}
	return m, err
}

func listModels(ctx context.Context, c modelCall) error {
	type line struct {
		version int
		text    string
	}
	var lines []line
	inUse, pinned, err := pipeline.ReadModels(ctx, c.cluster, c.name, func(m *projector.Model, at time.Time) {
		if n := len(lines); n > 0 && lines[n-1].version == m.Version {
			lines = lines[:n-1]
		}
		lines = append(lines, line{m.Version, fmt.Sprintf("%d\t%s\t%s\t%d\t%d\t%.1f%%",
			m.Version, at.UTC().Format(time.RFC3339), oneLine(m.Method), len(m.Classes), m.Rows(), 100*m.Diagnostics.Kept)})
	})
	if err != nil {
		return err
	}
	table := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "VERSION\tPUBLISHED\tMETHOD\tCLASSES\tROWS\tKEPT\tSTATE")
	for _, l := range lines {
		switch {
		case l.version != inUse.Version:
			l.text += "\t-"
		case pinned:
			l.text += "\tpinned"
		default:
			l.text += "\tin use"
		}
		fmt.Fprintln(table, l.text)
	}
	return table.Flush()
}

func showModel(ctx context.Context, c modelCall) error {
	m, err := c.model(ctx)
	if err != nil {
		return err
	}
	return json.NewEncoder(c.out).Encode(m)
}

func pinModel(ctx context.Context, c modelCall) error {
	m, err := c.model(ctx)
	if err != nil {
		return err
	}
	if err := pipeline.Pin(ctx, c.cluster, c.name, m.Version); err != nil {
		return err
	}
	_, err = fmt.Fprintf(c.out, "%s is pinned to version %d\n", c.name, m.Version)
	return err
}

func unpinModel(ctx context.Context, c modelCall) error {
	if err := pipeline.Unpin(ctx, c.cluster, c.name); err != nil {
		return err
	}
	_, err := fmt.Fprintf(c.out, "%s follows its newest model\n", c.name)
	return err
}
