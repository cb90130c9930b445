package kamathflow_test

import (
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
	"github.com/ioplan/ioplan/solver/prefetch/kamathflow"
)

// BenchmarkTraces has targets of 2 s for cpp, and of 60 s and 500 MB for cloudPhysicsIO. Its B/op bounds the peak.
func BenchmarkTraces(b *testing.B) {
	for _, c := range []struct {
		trace                string
		cacheSize, fetchTime int64
	}{{"cpp.trace.gz", 50, 8}, {"cloudPhysicsIO.txt.gz", 1000, 16}} {
		b.Run(c.trace, func(b *testing.B) {
			in := prefetch.Instance{Requests: prefetchtest.Trace(b, c.trace), CacheSize: c.cacheSize, FetchTime: c.fetchTime}
			b.ReportAllocs()
			var r *kamathflow.Result
			for b.Loop() {
				if r = solve(b, in, kamathflow.Options{Epsilon: new(0.01)}); r.StopReason == prefetch.TimeLimit {
					b.Fatalf("the time ran out at %+v", r.Flow)
				}
			}
			b.ReportMetric(float64(r.Flow.Passes), "passes")
			b.ReportMetric(float64(r.Stall), "stall")
			b.ReportMetric(float64(r.Bound.Stall), "bound")
		})
	}
}

// BenchmarkAgainstAuto has targets of 3% on average and 6% at worst, for the elapsed time above that of auto on the
// reference rows. Each solver does the work of its default time limit, or as much as IOPLAN_BENCH_WORK says, such as 2s.
func BenchmarkAgainstAuto(b *testing.B) {
	flowWork, autoWork := kamathflow.DefaultTimeLimit, 10*time.Second
	if work, err := time.ParseDuration(os.Getenv("IOPLAN_BENCH_WORK")); err == nil {
		flowWork, autoWork = work, work
	}
	rows := prefetchtest.Rows(b, "prefetch_parallel.tsv")
	for b.Loop() {
		sums, worst := map[string]float64{}, map[string]float64{}
		for _, row := range rows {
			in := row.Instance(b)
			best, err := auto.Solve(b.Context(), prefetchtest.Problem(b, in), prefetch.Options{WorkLimit: autoWork})
			if err != nil {
				b.Fatal(err)
			}
			r := solve(b, in, kamathflow.Options{Options: prefetch.Options{WorkLimit: flowWork}})
			for name, stall := range map[string]int64{"timed": r.Stall, "rounded": r.Flow.RoundedStall} {
				above := 100 * float64(stall-best.Stall) / float64(best.Elapsed)
				sums[name], worst[name] = sums[name]+above, max(worst[name], above)
			}
			if r.Flow.Converged {
				sums["converged"]++
			}
		}
		for name := range worst {
			b.ReportMetric(sums[name]/float64(len(rows)), name+"-mean-%")
			b.ReportMetric(worst[name], name+"-worst-%")
		}
		b.ReportMetric(sums["converged"], "converged-rows")
	}
}

func TestMemoryCoversWhatIsAllocated(t *testing.T) {
	for _, in := range []prefetch.Instance{randomTrace(20_000, 200, 1), randomTrace(20_000, 40_000, 12), randomTrace(300_000, 5000, 2)} {
		p := prefetchtest.Problem(t, in)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		if _, err := kamathflow.Solve(t.Context(), p, kamathflow.Options{Options: prefetch.Options{WorkLimit: 1}}); err != nil {
			t.Fatal(err)
		}
		runtime.ReadMemStats(&after)
		if used, estimate := int64(after.TotalAlloc-before.TotalAlloc), kamathflow.Memory(p.Size()); used > estimate || estimate > 2*used {
			t.Errorf("%+v: allocated %d bytes, estimated %d", p.Size(), used, estimate)
		}
	}
}
