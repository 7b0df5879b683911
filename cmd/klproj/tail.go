package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/topicio"
)

func newTailCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tail",
		Short: "Print a topic's rows as CSV",
		Long: `Print the rows of a topic's committed Arrow messages as CSV. On a topic of rejected messages,
print where each came from and why it was rejected.`,
		Example: `  klproj tail --brokers 127.0.0.1:9092 --topic reduced
  klproj tail --brokers 127.0.0.1:9092 --topic reduced --from-start --until-end --headers > reduced.csv
  klproj tail --brokers 127.0.0.1:9092 --topic klproj-rejected --from-start --until-end`,
	}
	source := bindTopic(cmd, "to read")
	var options topicio.TailOptions
	cmd.Flags().BoolVar(&options.FromStart, "from-start", false, "start at the oldest message, not after the newest")
	cmd.Flags().BoolVar(&options.UntilEnd, "until-end", false, "stop at the end of the topic; otherwise wait for more, and for Kafka, until interrupted")
	headers := cmd.Flags().Bool("headers", false, "add the model version and the source topic, partition and offset as columns")
	style := bindCSVStyle(cmd)
	load := bindSettings(cmd, "connection", "schema", "max-depth", "max-decoded", "log-format", "log-level")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		batchOptions, err := setup.BatchOptions(settings)
		if err != nil {
			return usageError{err}
		}
		decoder, err := arrowipc.NewDecoder(arrowLimits(settings), batchOptions.Schema)
		if err != nil {
			return usageError{err}
		}
		topic, err := source.connect(cmd, settings)
		if err != nil {
			return err
		}
		defer topic.Cluster.Close()
		if !options.UntilEnd && !cmd.Flags().Changed("timeout") {
			topic.Patience = 0
		}
		if options.UntilEnd && !options.FromStart {
			topic.Log.Warn("--until-end prints nothing without --from-start")
		}
		out := cmd.OutOrStdout()
		printer := topicio.Printer{Out: csvfile.NewWriter(out, style(out)), Decoder: decoder, Headers: *headers, Log: topic.Log}
		err = topic.Tail(cmd.Context(), options, printer.Print)
		if errors.Is(err, context.Canceled) && !options.UntilEnd {
			return nil // an interrupt is how following ends
		}
		return err
	}
	return cmd
}
