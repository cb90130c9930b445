package prefetch_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
	"github.com/ioplan/ioplan/solver/prefetch/belady"
	"github.com/ioplan/ioplan/solver/prefetch/conservative"
	"github.com/ioplan/ioplan/solver/prefetch/lru"
)

var baselines = map[string]prefetchtest.SolveFunc{
	"aggressive": aggressive.Solve, "conservative": conservative.Solve, "belady": belady.Solve, "lru": lru.Solve,
}

func TestBaselinesAgainstExhaustiveSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 600 {
		in := prefetchtest.Random(rng, 1+i%3)
		optimum, fewest := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		results := map[string]*prefetch.Result{}
		for name, solve := range baselines {
			r := prefetchtest.Solve(t, solve, in)
			if r.Stall < optimum || r.Bound.Stall > optimum || r.Method != name {
				t.Fatalf("%s on %+v: %+v, but the optimum is %d", name, in, r, optimum)
			}
			results[name] = r
		}
		b, c := results["belady"], results["conservative"]
		if b.Fetches > fewest || b.Fetches > results["lru"].Fetches || b.Stall != int64(b.Fetches)*in.FetchTime {
			t.Fatalf("belady on %+v: %+v", in, b)
		}
		if c.Fetches != b.Fetches || c.Stall > b.Stall {
			t.Fatalf("conservative on %+v: %+v against belady's %+v", in, c, b)
		}
		if n := int64(len(in.Requests)); in.DiskCount == 1 && max(c.Elapsed, results["aggressive"].Elapsed) > 2*(n+optimum) {
			t.Fatalf("%+v: a rule is past twice the optimal elapsed time", in)
		}
	}
}

func TestLRUEvictsTheBlockUsedLongestAgo(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		in := prefetchtest.Random(rng, 1)
		order, want := slices.Clone(in.InitialCache), []int64{}
		for _, id := range in.Requests {
			if i := slices.Index(order, id); i >= 0 {
				order = slices.Delete(order, i, i+1)
			} else if int64(len(order)) == in.CacheSize {
				want, order = append(want, order[0]), order[1:]
			}
			order = append(order, id)
		}
		p, got := prefetchtest.Problem(t, in), []int64{}
		for _, f := range prefetchtest.Solve(t, lru.Solve, in).Schedule {
			if f.Evict != prefetch.NoVictim {
				got = append(got, p.ID(f.Evict))
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%+v: victims %v, want %v", in, got, want)
		}
	}
}

func TestBaselinesMatchTheReferenceTables(t *testing.T) {
	for _, row := range append(prefetchtest.Rows(t, "prefetch_single.tsv"), prefetchtest.Rows(t, "prefetch_parallel.tsv")...) {
		t.Run(row.Name(), func(t *testing.T) {
			in := row.Instance(t)
			if got, want := prefetchtest.Solve(t, aggressive.Solve, in).Stall, row.Values["aggressive_stall"]; got != want {
				t.Errorf("aggressive stalls %d, want %d", got, want)
			}
			r := prefetchtest.Solve(t, conservative.Solve, in)
			if optimum, ok := row.Values["optimal_stall"]; ok && (r.Bound.Stall > optimum || optimum-r.Bound.Stall > (r.Service+optimum)/25) {
				t.Errorf("the one-pass bound is %d, and the optimum %d", r.Bound.Stall, optimum)
			}
			misses := r.Fetches
			if want, ok := row.Values["belady_misses"]; ok && int64(misses) != want {
				t.Errorf("conservative fetches %d, want %d", misses, want)
			}
		})
	}
}

func TestTheOnePassBoundSeesAnOverloadedDisk(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	in := prefetch.Instance{CacheSize: 50, FetchTime: 20, DiskCount: 4}
	for range 20_000 {
		in.Requests = append(in.Requests, 4*rng.Int64N(500)+rng.Int64N(200)/197*(1+rng.Int64N(3)))
	}
	if r := prefetchtest.Solve(t, aggressive.Solve, in); r.Gap() > 0.05 {
		t.Errorf("a gap of %v, with the fetches %v", r.Gap(), r.DiskFetches)
	}
	for i := range 400 {
		in = prefetchtest.Random(rng, 2)
		skewed := prefetch.DiskMap{}
		for _, id := range in.Requests {
			skewed[id] = rng.Int32N(5) / 4
		}
		in.Layout, in.FetchTime = skewed, int64(2+i%5)
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		if r := prefetchtest.Solve(t, lru.Solve, in); r.Bound.Stall > optimum {
			t.Fatalf("%+v: the bound is %d, and the optimum %d", in, r.Bound.Stall, optimum)
		}
	}
}

func TestMissCountsMatchLibCacheSim(t *testing.T) {
	requests := prefetchtest.Trace(t, "cloudPhysicsIO.txt.gz")
	for k, want := range map[int64][2]int{100: {94010, 100215}, 1000: {87025, 94823}, 10000: {61843, 79438}} {
		in := prefetch.Instance{Requests: requests, CacheSize: k, FetchTime: 1}
		got := [2]int{prefetchtest.Solve(t, belady.Solve, in).Fetches, prefetchtest.Solve(t, lru.Solve, in).Fetches}
		if got != want {
			t.Errorf("k = %d: belady and lru miss %v, want %v", k, got, want)
		}
	}
}

func TestBaselinesStopWithTheirContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{1, 2}, CacheSize: 1, FetchTime: 1})
	for name, solve := range baselines {
		if _, err := solve(ctx, p, prefetch.Options{}); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func BenchmarkBaselines(b *testing.B) {
	requests := prefetchtest.Trace(b, "OLTP.lis.zst")
	for _, name := range []string{"aggressive", "conservative", "belady", "lru"} {
		for _, disks := range []int{1, 4} {
			p := prefetchtest.Problem(b, prefetch.Instance{Requests: requests, CacheSize: 1000, FetchTime: 8, DiskCount: disks})
			b.Run(name+[]string{1: "/one-disk", 4: "/four-disks"}[disks], func(b *testing.B) {
				for b.Loop() {
					if _, err := baselines[name](b.Context(), p, prefetch.Options{}); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.N*len(requests))/b.Elapsed().Seconds()/1e6, "Mrequests/s")
			})
		}
	}
}
