package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/klproj/klproj/internal/wait"
)

// ErrMismatch is wrapped by the error of a stage whose settings do not suit what it has stored.
var ErrMismatch = errors.New("the settings do not match the stored state")

// refusal is an error of the stage's own that trying again cannot cure.
type refusal struct {
	reason   string
	mismatch bool
}

func (r refusal) Error() string { return r.reason }

func (r refusal) Is(target error) bool {
	return target == ErrRefused || (r.mismatch && target == ErrMismatch)
}

func refuse(format string, args ...any) error {
	return refusal{reason: fmt.Sprintf(format, args...)}
}

func refuseSettings(format string, args ...any) error {
	return refusal{reason: fmt.Sprintf(format, args...), mismatch: true}
}

// passing tells whether the same call may succeed later.
func passing(err error) bool {
	return err != nil && !errors.Is(err, ErrRefused) && !errors.Is(err, ErrFenced)
}

const (
	firstPause   = 50 * time.Millisecond
	longestPause = time.Second
	remindEvery  = 30 * time.Second
)

// retry calls attempt until it succeeds, fails for good or ctx ends. Meanwhile the log and the
// readiness probe say what the task waits for.
func (s *Stage) retry(ctx context.Context, task string, attempt func() error) error {
	o := outage{stage: s, task: task}
	defer o.forget()
	for {
		err := attempt()
		if err == nil {
			o.end()
		}
		if !passing(err) {
			return err
		}
		if err := o.pause(ctx, err); err != nil {
			return err
		}
	}
}

// outage follows one task through a run of passing faults.
type outage struct {
	stage  *Stage
	task   string
	wait   time.Duration // zero while all is well
	logged time.Time
}

// pause reports a fault and waits, a little longer each time.
func (o *outage) pause(ctx context.Context, cause error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	o.stage.monitor.Blocked(o.task, fmt.Sprintf("waiting to %s: %v", o.task, cause))
	if time.Since(o.logged) >= remindEvery {
		o.stage.log.Warn("waiting to "+o.task, "reason", cause)
		o.logged = time.Now()
	}
	o.wait = min(max(2*o.wait, firstPause), longestPause)
	return wait.For(ctx, o.wait)
}

// end reports that the task works again.
func (o *outage) end() {
	if o.wait > 0 {
		o.stage.log.Info("no longer waiting to " + o.task)
		o.forget()
	}
}

func (o *outage) forget() {
	if o.wait > 0 {
		o.stage.monitor.Blocked(o.task, "")
		o.wait, o.logged = 0, time.Time{}
	}
}
