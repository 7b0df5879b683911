package monitor

import (
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klproj/klproj/internal/gaussian"
	"github.com/klproj/klproj/projector"
)

const (
	// fitEvery keeps a pass over the scores from being paid for each small message.
	fitEvery   = 250 * time.Millisecond
	keptPoints = 1500
	// The drift metric looks at the last keptScores labelled rows, once there are minScores.
	keptScores = 1000
	minScores  = 50
	// The sample takes up to rowsPerSecond rows, and fewer where classifying them would cost more
	// than workPerSecond multiplications.
	rowsPerSecond = 1000
	workPerSecond = 5e6
	// What goes unused is saved up for so long, and a message may spend one part of the savings. A
	// file that is sent in one burst then shows all through, not just its first message.
	savedFor = 3 * time.Second
	parts    = 16
)

// fit says how well the model in use fits recent labelled rows.
type fit struct {
	// Accuracy is the share of them that the model's own Gaussians classify correctly.
	Accuracy float64 `json:"accuracy"`
	// Expected is the same for rows drawn from those Gaussians, in the same mix of classes.
	Expected float64 `json:"expected"`
	// Balanced is the accuracy when every class counts as much as any other, both in deciding and in marking.
	Balanced float64 `json:"balanced"`
	// Majority is the share of the commonest class.
	Majority float64 `json:"majority"`
}

type point struct {
	row      []float32 // never changed once stored
	label    string
	labelled bool
}

// score tells whether a real row, and a drawn row of its class, were classified correctly.
type score struct {
	label             string
	right, drawnRight bool
	evenRight         bool // with equal priors
}

// sampler keeps a thin sample of the projected rows.
type sampler struct {
	epoch time.Time
	due   atomic.Int64 // the time since epoch before which no row is taken

	mu         sync.Mutex
	rng        *rand.Rand
	version    int
	dims       int
	classifier *gaussian.Classifier
	known      []string      // the classifier's labels
	price      time.Duration // of one row
	spent      time.Duration // the time since epoch that has paid for rows
	nextFit    time.Duration // when offer may next sum up the scores
	drawn      []float32
	points     ring[point]
	scores     ring[score]
}

func newSampler() *sampler {
	return &sampler{
		epoch:  time.Now(),
		spent:  -savedFor,
		rng:    rand.New(rand.NewPCG(1, 1)),
		points: ring[point]{limit: keptPoints},
		scores: ring[score]{limit: keptScores},
	}
}

// use switches to a model. The sample stays, since a refit turns the new axes onto the old.
func (s *sampler) use(model *projector.Model) {
	classifier := gaussian.New(model)
	s.mu.Lock()
	defer s.mu.Unlock()
	if dims := len(model.Matrix); dims != s.dims {
		s.dims, s.drawn = dims, make([]float32, dims)
		s.points.clear()
	}
	s.version, s.classifier, s.known = model.Version, classifier, classifier.Labels()
	work := float64(len(s.known) * s.dims * (s.dims + 1))
	s.price = time.Duration(max(1.0/rowsPerSecond, work/workPerSecond) * float64(time.Second))
}

// offer takes some of the rows if any are due, and then returns the fit if there is one.
func (s *sampler) offer(now time.Time, model *projector.Model, projection []float32, class []int32, labels []string) (fit, bool) {
	elapsed := now.Sub(s.epoch)
	if elapsed < time.Duration(s.due.Load()) || !s.mu.TryLock() {
		return fit{}, false
	}
	defer s.mu.Unlock()
	if s.classifier == nil || model.Version != s.version || len(projection) == 0 {
		return fit{}, false
	}
	rows := len(projection) / s.dims
	saved := min(elapsed-s.spent, max(savedFor, parts*s.price))
	take := min(rows, max(1, int(saved/s.price/parts)))
	for n := range take {
		// One row at random from each stretch, so that no ordering of the rows skews the sample.
		from, to := n*rows/take, (n+1)*rows/take
		i := from + s.rng.IntN(to-from)
		p := point{row: slices.Clone(projection[i*s.dims : (i+1)*s.dims])}
		if i < len(class) && class[i] >= 0 {
			p.label, p.labelled = labels[class[i]], true
		}
		s.add(p)
	}
	s.spent = elapsed - saved + time.Duration(take)*s.price
	s.due.Store(int64(s.spent + parts*s.price))
	if elapsed < s.nextFit {
		return fit{}, false
	}
	f, ok := s.fitLocked()
	if ok {
		s.nextFit = elapsed + fitEvery
	}
	return f, ok
}

func (s *sampler) add(p point) {
	if math.IsNaN(float64(p.row[0])) {
		return
	}
	s.points.add(p)
	if !p.labelled || len(s.known) == 0 {
		return
	}
	// A class that the model lacks is drift too, so the expectation must not fall with it.
	twin := p.label
	if !s.classifier.Draw(s.drawn, twin, s.rng) {
		twin = s.known[s.rng.IntN(len(s.known))]
		s.classifier.Draw(s.drawn, twin, s.rng)
	}
	s.scores.add(score{
		label:      p.label,
		evenRight:  s.classifier.Likeliest(p.row) == p.label,
		right:      s.classifier.Classify(p.row) == p.label,
		drawnRight: s.classifier.Classify(s.drawn) == twin,
	})
}

func (s *sampler) fit() (fit, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.fitLocked()
}

func (s *sampler) fitLocked() (fit, bool) {
	n := float64(len(s.scores.items))
	if n < minScores {
		return fit{}, false
	}
	var right, drawnRight float64
	classes := map[string]struct{ rows, right float64 }{}
	for _, score := range s.scores.items {
		class := classes[score.label]
		if class.rows++; score.evenRight {
			class.right++
		}
		classes[score.label] = class
		if score.right {
			right++
		}
		if score.drawnRight {
			drawnRight++
		}
	}
	f := fit{Accuracy: right / n, Expected: drawnRight / n}
	for _, class := range classes {
		f.Balanced += class.right / class.rows
		f.Majority = max(f.Majority, class.rows/n)
	}
	f.Balanced /= float64(len(classes))
	return f, true
}

// recent returns the sampled rows, oldest first.
func (s *sampler) recent() []point {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.points.list()
}
