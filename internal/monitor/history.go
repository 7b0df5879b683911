package monitor

import "time"

const keptSeconds = 300

// second is what happened in one second of the clock.
type second struct {
	Time int64 `json:"time"` // Unix
	In   int64 `json:"in"`   // rows
	Out  int64 `json:"out"`
	Fit  *fit  `json:"fit,omitempty"`
}

// history holds the last seconds in which anything happened.
type history struct {
	seconds ring[second]
}

func newHistory() history {
	return history{ring[second]{limit: keptSeconds}}
}

func (h *history) at(now time.Time) *second {
	if last := h.seconds.newest(); last == nil || last.Time != now.Unix() {
		h.seconds.add(second{Time: now.Unix()})
	}
	return h.seconds.newest()
}

// finished returns the recent seconds before now with none missing, oldest first.
func (h *history) finished(now time.Time) []second {
	active := h.seconds.list()
	if len(active) == 0 {
		return active
	}
	first := min(max(active[0].Time, now.Unix()-keptSeconds), now.Unix())
	all := make([]second, now.Unix()-first)
	for i := range all {
		all[i].Time = first + int64(i)
	}
	for _, s := range active {
		if s.Time >= first && s.Time < now.Unix() {
			all[s.Time-first] = s
		}
	}
	return all
}
