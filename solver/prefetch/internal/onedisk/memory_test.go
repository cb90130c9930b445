package onedisk

import (
	"runtime"
	"testing"
	"unsafe"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// peakOf returns the most memory that a solve holds when it reports its progress, with that of its schedule.
func peakOf(t *testing.T, p *prefetch.Problem) int64 {
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, peak, reports := live(), int64(0), 0
	r, err := Solve(t.Context(), p, prefetch.Options{OnProgress: func(progress prefetch.Progress) {
		if reports++; reports&(reports-1) == 0 || progress.HasSchedule {
			peak = max(peak, live()-before)
		}
	}})
	if err != nil {
		t.Fatal(err)
	}
	return peak + int64(cap(r.Schedule))*int64(unsafe.Sizeof(prefetch.Fetch{}))
}

// The estimate is for the problems that need the whole network, as those with a small cache do.
func TestMemoryCoversWhatSolveHolds(t *testing.T) {
	for _, n := range []int{1000, 20000} {
		traces := shapes(n)
		for _, setting := range [][2]int64{{1000, 1}, {1000, 8}, {1000, 16}, {1000, 1000}, {2, 8}, {10, 16}} {
			near := n <= 1000 || setting[0] > 10
			for name, requests := range traces {
				p := prefetchtest.Problem(t, prefetch.Instance{Requests: requests, CacheSize: setting[0], FetchTime: setting[1]})
				used, estimate := peakOf(t, p), Memory(p.Size())
				if near = near || estimate <= 2*used; used > estimate {
					t.Errorf("%s, %+v: %d bytes held, %d estimated", name, p.Size(), used, estimate)
				}
			}
			if !near {
				t.Errorf("k, F = %v: the estimate is over twice what any shape takes", setting)
			}
		}
	}
}
