package kamathflow_test

import (
	"runtime"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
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

func TestMemoryCoversWhatIsAllocated(t *testing.T) {
	for _, in := range []prefetch.Instance{randomTrace(20_000, 200, 1), randomTrace(20_000, 40_000, 12), randomTrace(300_000, 5000, 2)} {
		p := prefetchtest.Problem(t, in)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		if _, err := kamathflow.Solve(t.Context(), p, kamathflow.Options{Options: prefetch.Options{TimeLimit: 1}}); err != nil {
			t.Fatal(err)
		}
		runtime.ReadMemStats(&after)
		if used, estimate := int64(after.TotalAlloc-before.TotalAlloc), kamathflow.Memory(p.Size()); used > estimate || estimate > 2*used {
			t.Errorf("%+v: allocated %d bytes, estimated %d", p.Size(), used, estimate)
		}
	}
}
