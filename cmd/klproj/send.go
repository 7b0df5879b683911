package main

import (
	"math"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/internal/topicio"
)

// shuffleWindow is the most bytes of rows that send holds in order to shuffle them.
const shuffleWindow = 512 << 20

func newSendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send FILE",
		Short: "Send a file's rows to a topic as Arrow batches",
		Long: "Send a file's rows to a topic as Arrow batches, spread over its partitions and cut to fit\n" +
			"its size limit. A missing topic is created.\n" + fileHelp,
		Example: `  klproj send train.csv --brokers 127.0.0.1:9092 --topic rows
  klproj send train.parquet --brokers 127.0.0.1:9092 --topic rows --shuffle --rate 1000`,
		Args: arguments("FILE"),
	}
	target := bindTopic(cmd, "to write to")
	var options topicio.SendOptions
	cmd.Flags().IntVar(&options.BatchRows, "batch-rows", 1024, "put at most `N` rows in a message; with --rate, by default a tenth of a second's")
	cmd.Flags().Float64Var(&options.Rate, "rate", 0, "send `ROWS_PER_SECOND`, not as fast as possible")
	shuffle := cmd.Flags().Bool("shuffle", false, "send the rows in a random order, as a file sorted by class needs")
	load := bindSettings(cmd, "connection", "compression", "label", "features", "exclude", "schema", "max-depth", "max-decoded", "log-format", "log-level")
	flags := bindInput(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		switch {
		case err != nil:
			return err
		case options.BatchRows < 1:
			return usagef("--batch-rows is %d: it must be at least 1", options.BatchRows)
		case options.Rate < 0 || math.IsNaN(options.Rate):
			return usagef("--rate is %v: it must be a positive number", options.Rate)
		case options.Rate > 0 && !cmd.Flags().Changed("batch-rows"):
			options.BatchRows = int(min(max(options.Rate/10, 1), float64(options.BatchRows)))
		}
		topic, err := target.connect(cmd, settings)
		if err != nil {
			return err
		}
		defer topic.Cluster.Close()
		in, err := flags.open(cmd, settings, args[0])
		if err != nil {
			return err
		}
		defer in.close()

		topic.Log, options.Limits, options.Eager = in.log, arrowLimits(settings), in.Live() && !*shuffle
		var source topicio.Source = in
		if *shuffle {
			source = topicio.Shuffle(source, shuffleWindow, options.Limits, in.log)
		}
		sent, err := topic.Send(cmd.Context(), source, options)
		if err == nil || sent.Rows > 0 {
			in.log.Info("sent", "topic", topic.Name, "rows", sent.Rows, "messages", sent.Messages)
		}
		return err
	}
	return cmd
}
