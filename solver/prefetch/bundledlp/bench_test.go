package bundledlp_test

import (
	"fmt"
	"math"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
	"github.com/ioplan/ioplan/solver/prefetch/bundledlp"
	"github.com/ioplan/ioplan/solver/prefetch/exact"
)

// usage returns the CPU time so far of this process and its children, and the peak memory of this process plus that of
// its largest child.
func usage(b *testing.B) (cpuSeconds, peakMB float64) {
	b.Helper()
	for _, who := range []int{syscall.RUSAGE_SELF, syscall.RUSAGE_CHILDREN} {
		var u syscall.Rusage
		if err := syscall.Getrusage(who, &u); err != nil {
			b.Fatal(err)
		}
		cpuSeconds += time.Duration(u.Utime.Nano() + u.Stime.Nano()).Seconds()
		if runtime.GOOS == "darwin" {
			peakMB += float64(u.Maxrss) / 1e6
		} else {
			peakMB += float64(u.Maxrss) * 1024 / 1e6
		}
	}
	return cpuSeconds, peakMB
}

// measure solves an instance, and reports what that took and gave.
func measure(b *testing.B, in prefetch.Instance, opts bundledlp.Options) (r *bundledlp.Result) {
	b.Helper()
	before, _ := usage(b)
	for b.Loop() {
		r = solve(b, in, opts)
	}
	after, peak := usage(b)
	for unit, value := range map[string]float64{
		"cpu-s": (after - before) / float64(b.N), "peak-MB": peak,
		"estimate-MB": float64(bundledlp.Memory(prefetchtest.Problem(b, in).Size(), opts)) / 1e6,
		"bundles":     float64(r.Bundles), "generated": float64(r.Generated), "rounds": float64(r.Rounds), "windows": float64(r.Windows),
		"lp-value": r.Value, "rounded-stall": float64(r.RoundedStall), "stall": float64(r.Stall), "bound": float64(r.Bound.Stall),
		"promised-factor": r.PromisedFactor, "proved-factor": r.ProvedFactor,
	} {
		b.ReportMetric(value, unit)
	}
	if r.StopReason != prefetch.Completed {
		b.Errorf("it stopped for reason %d, with %d requests unplanned", r.StopReason, r.Unplanned)
	}
	return r
}

// againstAuto reports how far a result's elapsed time is above that of auto, after ten seconds of work.
func againstAuto(b *testing.B, in prefetch.Instance, r *bundledlp.Result) {
	b.Helper()
	best, err := auto.Solve(b.Context(), prefetchtest.Problem(b, in), prefetch.Options{WorkLimit: 10 * time.Second})
	if err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(best.Stall), "auto-stall")
	b.ReportMetric(100*(float64(r.Elapsed)/float64(best.Elapsed)-1), "%-above-auto")
}

// BenchmarkFortyMillionBundles has targets of 60 s and 1 GB for the LP's optimum.
func BenchmarkFortyMillionBundles(b *testing.B) {
	measure(b, cpp(b, 300, 20, 4, 4), bundledlp.Options{BundleSize: new(4)})
}

// BenchmarkWholeTrace has targets of 300 s, and of 3% above auto.
func BenchmarkWholeTrace(b *testing.B) {
	in := prefetch.Instance{Requests: prefetchtest.Trace(b, "multi1.trace.gz"), CacheSize: 100, FetchTime: 8, DiskCount: 2}
	againstAuto(b, in, measure(b, in, bundledlp.Options{Options: prefetch.Options{Threads: runtime.GOMAXPROCS(0)}}))
}

// BenchmarkBundleSize gives quality and time against z, for four disks.
func BenchmarkBundleSize(b *testing.B) {
	in := cpp(b, 400, 10, 6, 4)
	for z := 1; z <= in.DiskCount; z++ {
		b.Run(fmt.Sprint("z=", z), func(b *testing.B) {
			r := measure(b, in, bundledlp.Options{BundleSize: &z})
			if z == 1 {
				againstAuto(b, in, r)
			}
		})
	}
}

// BenchmarkCpp has a target of 15 s for the first 1,000 requests.
func BenchmarkCpp(b *testing.B) {
	for _, c := range []struct {
		name      string
		n, window int
	}{{"window=400", math.MaxInt, 400}, {"first=1000", 1000, 0}} {
		b.Run(c.name, func(b *testing.B) { measure(b, cpp(b, c.n, 20, 4, 2), bundledlp.Options{Window: c.window}) })
	}
}

// BenchmarkAgainstExact reports how many times longer CLP's barrier method takes to reach the optimum that exact finds.
func BenchmarkAgainstExact(b *testing.B) {
	const exactRuns = 100
	p := prefetchtest.Problem(b, cpp(b, 2000, 50, 8, 1))
	var inCLP, inExact time.Duration
	for b.Loop() {
		var marks []time.Time // The first report comes just before CLP starts, and the second once its solution has been priced.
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
