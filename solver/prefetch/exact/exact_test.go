package exact_test

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
	"github.com/ioplan/ioplan/solver/prefetch/exact"
)

var provers = map[string]prefetchtest.SolveFunc{"exact": exact.Solve, "auto": auto.Solve}

func checkProved(t *testing.T, in prefetch.Instance, optimum int64) {
	t.Helper()
	for name, solve := range provers {
		if r := prefetchtest.Solve(t, solve, in); r.Stall != optimum || !r.Optimal() || r.StopReason != prefetch.Completed {
			t.Fatalf("%s on %+v: %+v, but the optimum is %d", name, in, r, optimum)
		}
	}
}

func TestProvesTheReferenceOptima(t *testing.T) {
	for _, c := range prefetchtest.SmallCases(t) {
		checkProved(t, c.Instance, c.OptimalStall)
	}
}

func TestAgreesWithExhaustiveSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for i := range 600 {
		in := prefetchtest.Random(rng, 1+i%4)
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		checkProved(t, in, optimum)
	}
}

func TestTinyProblemsReserveLittleMemory(t *testing.T) {
	for _, disks := range []int{1, 2, 8} {
		size := prefetch.Size{Requests: 12, Blocks: 12, CacheSize: 4, FetchTime: 8, DiskCount: disks}
		if bytes := max(exact.Memory(size), auto.Memory(size)); bytes > 1<<20 {
			t.Errorf("%+v: %d bytes", size, bytes)
		}
	}
}

// BenchmarkReferenceCases reports the longest that any small case on several disks takes to prove.
func BenchmarkReferenceCases(b *testing.B) {
	cases := prefetchtest.SmallCases(b)
	for name, solve := range provers {
		b.Run(name, func(b *testing.B) {
			var worst float64
			for b.Loop() {
				for _, c := range cases {
					before := b.Elapsed()
					if c.Instance.DiskCount > 1 && !prefetchtest.Solve(b, solve, c.Instance).Optimal() {
						b.Fatalf("%+v: no proof", c.Instance)
					}
					worst = max(worst, (b.Elapsed() - before).Seconds())
				}
			}
			b.ReportMetric(worst*1000, "worst-ms")
		})
	}
}
