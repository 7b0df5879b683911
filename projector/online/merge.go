package online

import (
	"slices"
	"time"
)

// Merge returns a learner with these features and options that holds what the shards have learned,
// all faded to the time of the latest. The shards must have the same features, in any order.
//
// A shard whose time is over a half-life ahead of now, the true time, would fade all the others to
// nothing. Its time is not used, and ahead lists the places of such shards. If all are ahead, or
// now is zero, their median time stands for the true one.
func Merge(features []string, o Options, now time.Time, shards ...*Learner) (all *Learner, ahead []int, err error) {
	if all, err = New(features, o); err != nil {
		return nil, nil, err
	}
	times := make([]int64, len(shards))
	for i, shard := range shards {
		shard.mu.Lock()
		times[i] = shard.clock.now
		shard.mu.Unlock()
	}
	if all.clock.now, ahead = present(times, now.UnixMilli(), o.HalfLife.Milliseconds()); all.clock.now > 0 {
		all.clock.onTime = mostOnTime
	}
	for _, shard := range shards {
		part := shard.clone()
		part.fade(fading(part.clock.latest(), all.clock.now, o.HalfLife))
		if err := all.absorb(part); err != nil {
			return nil, nil, err
		}
	}
	return all, ahead, nil
}

// present returns the latest of the times that is believable, and the places of those beyond it.
func present(times []int64, now, reach int64) (latest int64, ahead []int) {
	started := slices.Sorted(slices.Values(slices.DeleteFunc(slices.Clone(times), func(t int64) bool { return t == 0 })))
	if len(started) > 0 && started[0]-reach > now {
		now = started[(len(started)-1)/2]
	}
	for i, t := range times {
		if t > 0 && t-reach > now {
			ahead = append(ahead, i)
		} else {
			latest = max(latest, t)
		}
	}
	return latest, ahead
}

// Reorder returns a copy of the learner for rows that have the same features in another order. It
// goes on exactly as l would have.
func (l *Learner) Reorder(features []string) (*Learner, error) {
	out, err := New(features, l.options)
	if err != nil {
		return nil, err
	}
	part := l.clone()
	out.clock = part.clock
	from, to := &part.screen, &out.screen
	to.age, to.seen, to.signatures = from.age, from.seen, from.signatures
	if err := out.absorb(part); err != nil {
		return nil, err
	}
	to.pressure, to.pressureAt = from.pressure, from.pressureAt
	return out, nil
}

// clone copies the state.
func (l *Learner) clone() *Learner {
	l.mu.Lock()
	defer l.mu.Unlock()
	out := &Learner{
		features: l.features, set: l.set.Clone(), classes: make(map[string]*class, len(l.classes)),
		clock: l.clock, screen: l.screen, unscreened: l.unscreened,
	}
	out.clock.recent = slices.Clone(l.clock.recent)
	for label, c := range l.classes {
		out.classes[label] = new(*c)
	}
	s := &out.screen
	s.recent, s.older, s.discarded, s.held = s.recent.clone(), s.older.clone(), s.discarded.clone(), nil
	for _, row := range l.screen.held {
		s.held = append(s.held, new(*row))
	}
	return out
}

// absorb adds another learner's state, which it uses up.
func (l *Learner) absorb(other *Learner) error {
	if err := l.set.Merge(other.set); err != nil {
		return err
	}
	l.unscreened = l.unscreened || other.unscreened
	for label, theirs := range other.classes {
		if ours := l.classes[label]; ours != nil {
			theirs.weight, theirs.rows, theirs.streak = theirs.weight+ours.weight, theirs.rows+ours.rows, max(theirs.streak, ours.streak)
		}
		l.classes[label] = theirs
	}

	places := make(map[string]int, len(other.features))
	for j, name := range other.features {
		places[name] = j
	}
	order := make([]int, len(l.features))
	s, theirs := &l.screen, &other.screen
	for j, name := range l.features {
		order[j] = places[name]
		if wild, ok := theirs.discarded.features[order[j]]; ok {
			s.discarded.addFeature(j, wild)
		}
	}
	s.discarded.rows, s.discarded.skipped = s.discarded.rows+theirs.discarded.rows, s.discarded.skipped+theirs.discarded.skipped
	s.recent.merge(&theirs.recent, order)
	s.older.merge(&theirs.older, order)
	s.pressure, s.pressureAt = max(s.pressureNow(), theirs.pressureNow()), s.seen
	for _, row := range theirs.held {
		if values := row.values; !slices.IsSorted(order) {
			row.values = make([]float64, len(order))
			for j, from := range order {
				row.values[j] = values[from]
			}
		}
		s.held = append(s.held, row)
	}
	return nil
}
