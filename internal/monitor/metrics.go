package monitor

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
)

func newLatencyHistogram() prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "klproj_latency_seconds",
		Help:    "Time from a message's timestamp to the acknowledgement of its output, for the oldest message of each write.",
		Buckets: []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300},
	})
}

func newRefitHistogram() prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    "klproj_refit_duration_seconds",
		Help:    "Time that a refit took.",
		Buckets: []float64{.01, .03, .1, .3, 1, 3, 10, 30, 100, 300},
	})
}

// collector reads the monitor at each scrape, so that a series exists only while it has a meaning.
// Labels hold a fixed word or a partition's number, never a user's text.
type collector struct{ *Monitor }

// Describe sends nothing, which tells the registry that the series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

// Collect sends every series.
func (c collector) Collect(out chan<- prometheus.Metric) {
	var s scrape
	if fit, ok := c.sampler.fit(); ok {
		s.gauge("recent_accuracy_ratio", "Share of recent labelled rows that the model's own Gaussians classify correctly.", fit.Accuracy)
		s.gauge("recent_balanced_accuracy_ratio", "The recent accuracy when every class counts as much as any other.", fit.Balanced)
		s.gauge("expected_accuracy_ratio", "What the recent accuracy would be if the rows were as the model describes them.", fit.Expected)
	}
	c.mu.Lock()
	s.addTotals(c.totals)
	s.addState(c.Monitor)
	c.mu.Unlock()
	for _, metric := range s {
		out <- metric
	}
}

type scrape []prometheus.Metric

func (s *scrape) addTotals(t totals) {
	s.outcomes("input_rows_total", "Rows read, by what learning made of them.", map[string]int64{
		"learned": t.learned, "unlabelled": t.unlabelled, "not_finite": t.notFinite, "over_class_limit": t.overLimit, "wild": t.skipped,
	})
	s.add("wild_rows_total", "Rows found to have a wild value, whether or not they were learned.", prometheus.CounterValue, float64(t.wild), nil)
	s.outcomes("output_rows_total", "Rows published, with a projection or with a null one.", map[string]int64{
		"projected": t.projected, "null": t.null,
	})
	s.outcomes("messages_total", "Input messages, by what became of them.", map[string]int64{
		"published": t.published, "tombstone": t.tombstones, "rejected": t.rejected, "expired": t.expired,
	})
	s.outcomes("refits_total", "Refits, which published a version, kept the last one or failed.", map[string]int64{
		"published": t.refitsPublished, "kept": t.refitsKept, "failed": t.refitsFailed,
	})
	s.outcomes("checkpoints_total", "Checkpoints, written or failed.", map[string]int64{
		"written": t.checkpoints, "failed": t.checkpointsFailed,
	})
}

func (s *scrape) addState(m *Monitor) {
	now := m.now()
	s.flag("ready", "1 if /readyz succeeds.", len(m.blocked) == 0)
	s.flag("leader", "1 on the instance that refits.", m.leading)
	for number, p := range m.partitions {
		labels := prometheus.Labels{"partition": strconv.Itoa(number)}
		s.add("lag_messages", "Messages that wait in an input partition.",
			prometheus.GaugeValue, float64(p.lag), labels)
		s.add("checkpoint_age_seconds", "Time since this instance last checkpointed a partition, or took it on.",
			prometheus.GaugeValue, now.Sub(p.checkpointTime).Seconds(), labels)
		s.add("checkpoint_size_bytes", "Size of the last checkpoint that this instance wrote for a partition.",
			prometheus.GaugeValue, float64(p.checkpointBytes), labels)
	}
	version := 0
	if m.model != nil {
		version = m.model.Version
		s.flag("model_pinned", "1 while the model in use is pinned.", m.pinned)
		s.gauge("model_age_seconds", "Time since the model in use was fitted.", max(now.Sub(m.modelTime), 0).Seconds())
		s.gauge("model_classes", "Classes that the model in use has seen.", float64(len(m.model.Classes)))
		s.gauge("poisoned_features", "Features whose statistics a wild value seems to have spoilt.", float64(len(m.newest.PoisonedFeatures)))
		s.gauge("model_kept_divergence_ratio", "Share of the divergence between classes that the model in use keeps.", m.model.Diagnostics.Kept)
	}
	s.gauge("model_version", "Version of the model in use, or 0 before the first.", float64(version))
}

func (s *scrape) add(name, help string, kind prometheus.ValueType, value float64, labels prometheus.Labels) {
	*s = append(*s, prometheus.MustNewConstMetric(prometheus.NewDesc("klproj_"+name, help, nil, labels), kind, value))
}

func (s *scrape) gauge(name, help string, value float64) {
	s.add(name, help, prometheus.GaugeValue, value, nil)
}

func (s *scrape) flag(name, help string, set bool) {
	value := 0.0
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

func (s *scrape) outcomes(name, help string, counts map[string]int64) {
	for outcome, count := range counts {
		s.add(name, help, prometheus.CounterValue, float64(count), prometheus.Labels{"outcome": outcome})
	}
}
