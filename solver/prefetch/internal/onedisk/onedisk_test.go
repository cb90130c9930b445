package onedisk

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// solveProved solves an instance, and checks that the result claims all that it should.
func solveProved(t *testing.T, in prefetch.Instance) *prefetch.Result {
	t.Helper()
	r := prefetchtest.Solve(t, Solve, in)
	if !r.Optimal() || !r.FewestFetches || r.Method != "exact" || r.Bound.Source != "dual" || r.StopReason != prefetch.Completed {
		r.Schedule = nil
		t.Fatalf("%d requests, k = %d, F = %d: no full proof in %+v", len(in.Requests), in.CacheSize, in.FetchTime, r)
	}
	return r
}

func phases(rng *rand.Rand, requests, blocks int) prefetch.Instance {
	return prefetch.Instance{
		Requests:  prefetchtest.Phases(rng, requests, blocks),
		CacheSize: 1 + rng.Int64N(int64(blocks)), FetchTime: 1 + rng.Int64N(2<<rng.IntN(8)),
	}
}

func TestSolveEqualsExhaustiveSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 3000 {
		in := prefetchtest.Random(rng, 1)
		stall, fetches := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		if r := solveProved(t, in); r.Stall != stall || r.Fetches != fetches {
			t.Fatalf("%+v: got %+v, want stall %d with %d fetches", in, r, stall, fetches)
		}
	}
}

func TestSolveGivesTheSmallReferenceOptima(t *testing.T) {
	for _, c := range prefetchtest.SmallCases(t) {
		if c.Instance.DiskCount <= 1 {
			if r := solveProved(t, c.Instance); r.Stall != c.OptimalStall {
				t.Errorf("%+v: stall %d", c, r.Stall)
			}
		}
	}
}

func TestSolveGivesTheOptimaOfThePublicTraces(t *testing.T) {
	for _, row := range prefetchtest.Rows(t, "prefetch_single.tsv") {
		t.Run(row.Name(), func(t *testing.T) {
			r := solveProved(t, row.Instance(t))
			if r.Stall != row.Values["optimal_stall"] || int64(r.Fetches) != row.Values["fewest_fetches"] {
				t.Errorf("stall %d with %d fetches, want %v", r.Stall, r.Fetches, row.Values)
			}
		})
	}
}

// The replay and the dual value meet only if both are right, so long traces need no second solver.
func TestSolveProvesLongTracesOfManyShapes(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 50 {
		solveProved(t, phases(rng, 1+rng.IntN(15000), 2<<rng.IntN(10)))
	}
}

func TestSolveAcceptsAnyOneDiskOfSeveral(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	for disk := range int64(8) {
		in := phases(rng, 500, 20)
		want := solveProved(t, in)
		for i, id := range in.Requests {
			in.Requests[i] = 8*id + disk
		}
		in.DiskCount = 8
		in.InitialCache = []int64{1<<40 + (disk+1)%8} // A block of another disk, never requested.
		if got := solveProved(t, in); got.Stall != want.Stall || got.Fetches != want.Fetches {
			t.Errorf("disk %d: got %+v, want %+v", disk, got.Cost, want.Cost)
		}
	}
}

// Once F exceeds n, the best schedule stays the same, and each unit of F costs one for each of its fetches.
func TestSolveWithHugeFetchTimes(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	for range 50 {
		in := phases(rng, 1+rng.IntN(500), 20)
		n := int64(len(in.Requests))
		in.FetchTime = n + 1
		base := solveProved(t, in)
		for _, in.FetchTime = range []int64{n + 2, 100000, 1 << 31, prefetch.MaxTime/(n+1) - 1} {
			r := solveProved(t, in)
			if want := base.Stall + (in.FetchTime-n-1)*int64(base.Fetches); r.Stall != want || r.Fetches != base.Fetches {
				t.Fatalf("%+v: got %+v, want stall %d with %d fetches", in, r.Cost, want, base.Fetches)
			}
		}
	}
}
