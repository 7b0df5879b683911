//go:build interop && unix

package chaos

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/klproj/klproj/internal/kafkatest"
)

// await waits until check finds nothing amiss. Each look has a new client, since an old one keeps
// asking a coordinator that has been killed.
func (r *trial) await(what string, check func(*kadm.Client) error) {
	r.Helper()
	for deadline := time.Now().Add(kafkatest.Patience); ; time.Sleep(200 * time.Millisecond) {
		for _, in := range r.instances {
			in.mustBeRunning()
		}
		admin, err := kadm.NewOptClient(kgo.SeedBrokers(r.kafka.Brokers()...), kgo.DisableClientMetrics(), kgo.RetryTimeout(time.Second))
		must(r.T, err)
		err = check(admin)
		admin.Close()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			r.Fatalf("waited %v for %s: %v", kafkatest.Patience, what, err)
		}
	}
}

func (r *trial) awaitTakeOver() {
	r.await("the others to take over", func(admin *kadm.Client) error {
		return errors.Join(r.settled(admin, instances-1), r.caughtUp(admin))
	})
}

func (r *trial) awaitPublished() {
	r.await("the stage to catch up", func(admin *kadm.Client) error {
		if slices.ContainsFunc(r.instances, (*instance).starting) {
			return errors.New("an instance has not joined")
		}
		return errors.Join(r.settled(admin, instances), r.caughtUp(admin))
	})
}

func (r *trial) settled(admin *kadm.Client, members int) error {
	groups, err := admin.DescribeGroups(r.Context(), r.settings.Name)
	if group := groups[r.settings.Name]; err == nil && (group.State != "Stable" || len(group.Members) != members) {
		return fmt.Errorf("the group is %q with %d members", group.State, len(group.Members))
	}
	return err
}

func (r *trial) caughtUp(admin *kadm.Client) error {
	ends, fed := r.input.ends()
	if !fed {
		return errors.New("the input is still being written")
	}
	offsets, err := admin.FetchOffsets(r.Context(), r.settings.Name)
	for partition, end := range ends {
		if committed, _ := offsets.Lookup(r.settings.Input, int32(partition)); err == nil && committed.At < end {
			return fmt.Errorf("partition %d is at offset %d of %d", partition, committed.At, end)
		}
	}
	return err
}

func (r *trial) inSync(admin *kadm.Client) error {
	topics, err := admin.ListTopicsWithInternal(r.Context())
	topics.EachPartition(func(p kadm.PartitionDetail) {
		if p.Err != nil || len(p.ISR) < len(p.Replicas) {
			err = fmt.Errorf("%s partition %d has %d replicas in sync", p.Topic, p.Partition, len(p.ISR))
		}
	})
	return err
}
