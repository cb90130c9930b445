package auto_test

import (
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
)

func TestALayoutThatUsesOneDiskIsSolvedExactly(t *testing.T) {
	size := prefetch.Size{Requests: 5000, Blocks: 400, CacheSize: 30, FetchTime: 3, DiskCount: 1}
	in := prefetchtest.Skewed(rand.New(rand.NewPCG(1, 2)), size)
	want := prefetchtest.Solve(t, auto.Solve, in)
	for _, ids := range [][]int64{in.Requests, in.InitialCache} {
		for i := range ids {
			ids[i] = 8 * ids[i]
		}
	}
	in.DiskCount = 8
	if got := prefetchtest.Solve(t, auto.Solve, in); !got.Optimal() || got.Stall != want.Stall || got.Fetches != want.Fetches {
		t.Fatalf("%+v, %+v on one of eight disks; %+v on one", got.Cost, got.Bound, want.Cost)
	}
}

// BenchmarkP3 reports the gap on 3.9 million requests, and the memory that the process took from the system.
func BenchmarkP3(b *testing.B) {
	in := prefetch.Instance{Requests: prefetchtest.Trace(b, "P3.lis.zst"), CacheSize: 10000, FetchTime: 16, DiskCount: 8}
	p := prefetchtest.Problem(b, in)
	for b.Loop() {
		r, err := auto.Solve(b.Context(), p, prefetch.Options{TimeLimit: 10 * time.Second})
		if err != nil {
			b.Fatal(err)
		}
		b.ReportMetric(100*r.Gap(), "gap-%")
	}
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	b.ReportMetric(float64(stats.Sys)/1e6, "MB")
}
