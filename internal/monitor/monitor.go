// Package monitor offers Prometheus metrics and Go profiles over HTTP.
package monitor

import (
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc/codes"
)

// Monitor holds the metrics of one process.
type Monitor struct {
	registry  *prometheus.Registry
	calls     *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

// Load is the state of a process's pool.
type Load struct {
	Workers, BusyWorkers, Problems int
	Memory, ReservedMemory         int64
}

// New returns a monitor that reads the load and the storage's state at each scrape.
func New(load func() Load, storage func() Storage) *Monitor {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	gauge := func(name, help string, read func() int64) {
		add.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(read()) })
	}
	gauge("ioplan_workers", "Solver threads in the pool.", func() int64 { return int64(load().Workers) })
	gauge("ioplan_workers_busy", "Solver threads at work.", func() int64 { return int64(load().BusyWorkers) })
	gauge("ioplan_problems", "Problems being received, waiting, solved or sent back.", func() int64 { return int64(load().Problems) })
	gauge("ioplan_memory_budget_bytes", "The memory budget.", func() int64 { return load().Memory })
	gauge("ioplan_memory_reserved_bytes", "The part of the budget that is set aside.", func() int64 { return load().ReservedMemory })
	registry.MustRegister(storageCollector(storage))
	return &Monitor{
		registry: registry,
		calls: add.NewCounterVec(prometheus.CounterOpts{
			Name: "ioplan_calls_total", Help: "Calls that have ended, refusals included.",
		}, []string{"method", "code"}),
		durations: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "ioplan_call_duration_seconds", Help: "How long successful calls took.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 12),
		}, []string{"method"}),
	}
}

// CountCall records a call that has ended. Refusals stay out of the durations, which they would flatter under overload.
func (m *Monitor) CountCall(method string, c codes.Code, took time.Duration) {
	m.calls.WithLabelValues(method, code.Code(c).String()).Inc()
	if c == codes.OK {
		m.durations.WithLabelValues(method).Observe(took.Seconds())
	}
}

// Handler serves /metrics and /debug/pprof/. It leaves out the command line, which may hold a password in a NATS URL.
func (m *Monitor) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return mux
}
