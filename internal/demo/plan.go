package demo

import (
	"cmp"
	"time"
)

const (
	// longestPass keeps the page lively in a long demo, which sends its rows again and again.
	longestPass = 20 * time.Second
	// endlessDrift is when the data changes in a demo that has no midway.
	endlessDrift = 30 * time.Second
	// halfLivesToRecover are the half-lives from the change to the end of the demo.
	halfLivesToRecover = 10
	// leastDriftRate fills the page's sample in a second or two, so that it follows the change.
	leastDriftRate = 1000

	messagesPerSecond = 20
	largestValues     = 2 << 20 // bytes of features in a message
)

// plan is the pace of a demo.
type plan struct {
	rate        float64 // rows a second
	messageRows int
	total       int64 // rows to send, or 0 for no end
	driftAt     int64 // rows sent before the data changes, or 0 for no change
	halfLife    time.Duration
	every       time.Duration // between refits
	reportEvery time.Duration
	window      int // rows that a running score looks at
}

// newPlan spreads the rows over the duration, so that a short demo sends each row once.
func newPlan(rows, features int, duration time.Duration, drift bool) plan {
	span := cmp.Or(duration, 2*endlessDrift)
	pass := min(span, longestPass)
	p := plan{
		rate:        float64(rows) / pass.Seconds(),
		every:       min(max(span/20, 10*time.Millisecond), time.Second),
		reportEvery: min(span/10, 5*time.Second),
		window:      rows,
	}
	if drift {
		halfway := min(span/2, endlessDrift)
		p.halfLife = max(halfway/halfLivesToRecover, 100*time.Millisecond).Round(time.Millisecond)
		// The faded statistics must still weigh about as much as the rows do.
		p.rate = max(float64(rows)/(2*p.halfLife.Seconds()), leastDriftRate)
		p.driftAt = max(int64(p.rate*span.Seconds()/2), 1)
		p.window = max(int(p.rate*p.halfLife.Seconds()), rows/2)
	}
	if duration > 0 {
		p.total = max(int64(p.rate*duration.Seconds()+0.5), int64(rows))
	}
	// Each message repeats the schema, which in wide data outweighs a few rows.
	p.messageRows = max(int(p.rate/messagesPerSecond), features/128)
	p.messageRows = max(min(p.messageRows, largestValues/(8*features)), 1)
	return p
}
