// Package wait is a sleep that a context can end.
package wait

import (
	"context"
	"time"
)

// For waits until d has passed or ctx has ended, and returns ctx's error, if any.
func For(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err()
}
