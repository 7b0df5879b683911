package pipeline

import (
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/projector/online"
)

// warmUp remembers what went unlearned before the first model, since that is often why there is
// none: a wrong label column, say, or no numeric column.
type warmUp struct {
	mu         sync.Mutex
	tally      online.Tally
	unreadable int
	lastReason string

	said   string
	saidAt time.Time
}

func (w *warmUp) add(t online.Tally) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tally = sum(w.tally, t)
}

func (w *warmUp) passedOver(m *Message, reason error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unreadable++
	w.lastReason = fmt.Sprintf("%s: %v", source(m), reason)
}

// explain adds what went unlearned to a reason for waiting. It is news, and worth a line of the
// log, if more than its numbers have changed or the last line is old.
func (w *warmUp) explain(reason string, s config.Settings) (full string, news bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if n := w.tally.Unlabelled; n > 0 {
		reason += fmt.Sprintf("; %d rows had no label in a column %q (see --label)", n, s.Label)
	}
	if n := w.tally.NotFinite; n > 0 {
		reason += fmt.Sprintf("; %d rows had a null, NaN or infinite feature", n)
	}
	if n := w.tally.Skipped; n > 0 {
		reason += fmt.Sprintf("; %d rows had a wild value (see --outliers)", n)
	}
	if n := w.tally.OverLimit; n > 0 {
		reason += fmt.Sprintf("; %d rows were of classes past max-classes or max-memory (is %q the label column?)", n, s.Label)
	}
	if w.unreadable > 0 {
		reason += fmt.Sprintf("; %d messages could not be read, the last at %s", w.unreadable, w.lastReason)
	}
	gist := strings.Join(strings.FieldsFunc(reason, unicode.IsDigit), "")
	if since := time.Since(w.saidAt); since >= remindEvery || gist != w.said && since >= time.Second {
		w.said, w.saidAt, news = gist, time.Now(), true
	}
	return reason, news
}

// sum adds the counts of rows that the monitor keeps.
func sum(a, b online.Tally) online.Tally {
	a.Learned, a.Unlabelled, a.NotFinite = a.Learned+b.Learned, a.Unlabelled+b.Unlabelled, a.NotFinite+b.NotFinite
	a.OverLimit, a.Skipped, a.Wild = a.OverLimit+b.OverLimit, a.Skipped+b.Skipped, a.Wild+b.Wild
	return a
}
