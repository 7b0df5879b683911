package main

import (
	"fmt"
	"net"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/internal/broker"
)

func newBrokerCommand() *cobra.Command {
	const maxPartitions, maxRetainMiB = 1000, 1 << 20
	var options broker.Options
	var retainMiB int64
	cmd := &cobra.Command{
		Use:   "broker",
		Short: "Run an in-memory Kafka broker, for trying things",
		Long: `Run an in-memory Kafka broker until it is interrupted, and print its address. It makes topics
on demand, has no security, and forgets everything when it stops.`,
		Example: "  klproj broker --listen 127.0.0.1:9092 --partitions 3",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkHostPort("listen", options.Listen); err != nil {
				return err
			}
			if err := checkHostPort("advertise", options.Advertise); err != nil && options.Advertise != "" {
				return err
			}
			if options.Partitions < 1 || options.Partitions > maxPartitions {
				return usagef("--partitions is %d, and must be from 1 to %d", options.Partitions, maxPartitions)
			}
			if retainMiB < 1 || retainMiB > maxRetainMiB {
				return usagef("--retain-mib is %d, and must be from 1 to %d", retainMiB, maxRetainMiB)
			}
			options.RetainBytes = retainMiB << 20
			b, err := broker.Start(options)
			if err != nil {
				return err
			}
			defer b.Close()
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), "listening on", b.Addr()); err != nil {
				return err
			}
			<-cmd.Context().Done()
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Listen, "listen", "127.0.0.1:9092", "`HOST:PORT` to listen on; port 0 picks a free one")
	flags.IntVar(&options.Partitions, "partitions", 1, "a new topic gets `N` partitions")
	flags.StringVar(&options.Advertise, "advertise", "", "`HOST:PORT` at which clients reach the broker, if not where it listens")
	flags.Int64Var(&retainMiB, "retain-mib", broker.DefaultRetainBytes>>20, "keep the newest `N` MiB of each partition")
	return cmd
}

func checkHostPort(flag, value string) error {
	_, port, err := net.SplitHostPort(value)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil {
		return usagef("--%s is %q, and must be HOST:PORT, such as 127.0.0.1:9092", flag, value)
	}
	return nil
}
