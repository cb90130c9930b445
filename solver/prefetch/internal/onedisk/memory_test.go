package onedisk

import (
	"runtime"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// Solve keeps nearly all that it allocates until it returns, so the total is close above its peak.
func TestMemoryCoversWhatSolveAllocates(t *testing.T) {
	for _, n := range []int{10, 1000, 20000} {
		for name, requests := range shapes(n) {
			for _, setting := range [][2]int64{{1000, 1}, {1000, 8}, {1000, 16}, {1000, 1000}, {2, 8}, {10, 16}, {5000, 16}} {
				p := prefetchtest.Problem(t, prefetch.Instance{Requests: requests, CacheSize: setting[0], FetchTime: setting[1]})
				var before, after runtime.MemStats
				runtime.ReadMemStats(&before)
				if _, err := Solve(t.Context(), p, prefetch.Options{}); err != nil {
					t.Fatal(err)
				}
				runtime.ReadMemStats(&after)
				used, estimate := int64(after.TotalAlloc-before.TotalAlloc), Memory(p.Size())
				if used > estimate || n > 1000 && estimate > 2*used {
					t.Errorf("%s, %+v: %d bytes allocated, %d estimated", name, p.Size(), used, estimate)
				}
			}
		}
	}
}
