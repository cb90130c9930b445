package bundledlp_test

import (
	"math"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/bundledlp"
	"github.com/ioplan/ioplan/solver/prefetch/exact"
)

// largestChildMB returns the peak memory of the largest child process so far.
func largestChildMB(b *testing.B) float64 {
	b.Helper()
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_CHILDREN, &usage); err != nil {
		b.Fatal(err)
	}
	if runtime.GOOS == "darwin" {
		return float64(usage.Maxrss) / 1e6
	}
	return float64(usage.Maxrss) * 1024 / 1e6
}

// BenchmarkCpp has a target of 15 s for the first 1,000 requests.
func BenchmarkCpp(b *testing.B) {
	for _, c := range []struct {
		name      string
		n, window int
	}{{"window=400", math.MaxInt, 400}, {"first=1000", 1000, 0}} {
		b.Run(c.name, func(b *testing.B) {
			in, opts := cpp(b, c.n, 20, 4, 2), bundledlp.Options{Window: c.window}
			var r *bundledlp.Result
			for b.Loop() {
				r = solve(b, in, opts)
			}
			b.ReportMetric(float64(r.Stall), "stall")
			b.ReportMetric(float64(r.Bundles), "bundles")
			b.ReportMetric(r.ProvedFactor, "factor")
			b.ReportMetric(largestChildMB(b), "clp-MB")
			b.ReportMetric(float64(bundledlp.Memory(prefetchtest.Problem(b, in).Size(), opts))/1e6, "estimate-MB")
		})
	}
}

// BenchmarkAgainstExact reports how many times longer CLP's barrier method takes to reach the optimum that exact finds.
func BenchmarkAgainstExact(b *testing.B) {
	const exactRuns = 100
	p := prefetchtest.Problem(b, cpp(b, 2000, 50, 8, 1))
	var inCLP, inExact time.Duration
	for b.Loop() {
		var marks []time.Time // The first report comes just before CLP starts, and the second once it has been rounded.
		opts := prefetch.Options{OnProgress: func(prefetch.Progress) { marks = append(marks, time.Now()) }}
		r, err := bundledlp.Solve(b.Context(), p, bundledlp.Options{Options: opts})
		if err != nil {
			b.Fatal(err)
		}
		inCLP += marks[1].Sub(marks[0])
		began := time.Now()
		for range exactRuns {
			if best, err := exact.Solve(b.Context(), p, prefetch.Options{}); err != nil || best.Stall != r.Stall {
				b.Fatalf("exact gives %+v, %v; the LP stalls %d", best, err, r.Stall)
			}
		}
		inExact += time.Since(began) / exactRuns
	}
	b.ReportMetric(inCLP.Seconds()/float64(b.N), "clp-s")
	b.ReportMetric(1000*inExact.Seconds()/float64(b.N), "exact-ms")
	b.ReportMetric(float64(inCLP)/float64(inExact), "ratio")
}
