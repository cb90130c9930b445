package monitor

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// Storage is the state of the jobs and their storage.
type Storage struct {
	Up bool
	// Jobs counts the jobs under the name of each state.
	Jobs                       map[string]int
	OldestQueued               time.Duration
	LostAttempts, Bytes, Quota int64
}

// storageCollector reads the storage once for each scrape.
type storageCollector func() Storage

func (storageCollector) Describe(chan<- *prometheus.Desc) {}

func (read storageCollector) Collect(metrics chan<- prometheus.Metric) {
	s := read()
	send := func(name, help string, kind prometheus.ValueType, value float64, labels prometheus.Labels) {
		metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), kind, value)
	}
	up := 0.0
	if s.Up {
		up = 1
	}
	send("ioplan_storage_up", "1 if JetStream answers and takes writes, and 0 if not.", prometheus.GaugeValue, up, nil)
	send("ioplan_storage_bytes", "What counts against the quota.", prometheus.GaugeValue, float64(s.Bytes), nil)
	send("ioplan_storage_quota_bytes", "The quota.", prometheus.GaugeValue, float64(s.Quota), nil)
	send("ioplan_oldest_queued_job_age_seconds", "How long ago the oldest queued job was submitted, or 0.", prometheus.GaugeValue, s.OldestQueued.Seconds(), nil)
	send("ioplan_lost_attempts_total", "Attempts that this process has taken from workers that vanished.", prometheus.CounterValue, float64(s.LostAttempts), nil)
	for state, count := range s.Jobs {
		send("ioplan_jobs", "Stored jobs.", prometheus.GaugeValue, float64(count), prometheus.Labels{"state": state})
	}
}
