package prefetch_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
	"github.com/ioplan/ioplan/solver/prefetch/bundledlp"
	"github.com/ioplan/ioplan/solver/prefetch/exact"
	"github.com/ioplan/ioplan/solver/prefetch/kamathflow"
)

// BenchmarkOvershoot reports the longest that each searching solver takes, as a share of time limits of 1 s and 3 s. The
// target is 1.2, unless its first schedule alone takes longer.
func BenchmarkOvershoot(b *testing.B) {
	solvers := []struct {
		name  string
		solve func(context.Context, *prefetch.Problem, prefetch.Options) (any, error)
	}{
		{"auto", func(ctx context.Context, p *prefetch.Problem, o prefetch.Options) (any, error) {
			return auto.Solve(ctx, p, o)
		}},
		{"exact", func(ctx context.Context, p *prefetch.Problem, o prefetch.Options) (any, error) {
			return exact.Solve(ctx, p, o)
		}},
		{"kamath-flow", func(ctx context.Context, p *prefetch.Problem, o prefetch.Options) (any, error) {
			return kamathflow.Solve(ctx, p, kamathflow.Options{Options: o})
		}},
		{"bundled-lp", func(ctx context.Context, p *prefetch.Problem, o prefetch.Options) (any, error) {
			return bundledlp.Solve(ctx, p, bundledlp.Options{Options: o})
		}},
	}
	for _, c := range []struct {
		trace                string
		cacheSize, fetchTime int64
		disks                int
	}{{"OLTP.lis.zst", 1000, 8, 8}, {"OLTP.lis.zst", 1000, 100, 1}, {"multi3.trace.gz", 64, 8, 4}} {
		in := prefetch.Instance{Requests: prefetchtest.Trace(b, c.trace), CacheSize: c.cacheSize, FetchTime: c.fetchTime, DiskCount: c.disks}
		p := prefetchtest.Problem(b, in)
		for _, s := range solvers {
			b.Run(fmt.Sprintf("%s,D=%d/%s", c.trace, c.disks, s.name), func(b *testing.B) {
				took := func(limit time.Duration) float64 {
					began := time.Now()
					if _, err := s.solve(b.Context(), p, prefetch.Options{TimeLimit: limit, Threads: 2}); err != nil {
						b.Fatal(err)
					}
					return time.Since(began).Seconds()
				}
				var first, share float64
				for b.Loop() {
					first, share = max(first, took(time.Nanosecond)), max(share, took(time.Second), took(3*time.Second)/3)
				}
				b.ReportMetric(first, "first-schedule-s")
				b.ReportMetric(share, "of-limit")
			})
		}
	}
}
