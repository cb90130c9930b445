package prefetch_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/fixedhorizon"
	"github.com/ioplan/ioplan/solver/prefetch/forestall"
	"github.com/ioplan/ioplan/solver/prefetch/reverseaggressive"
)

var parallelRules = map[string]prefetchtest.SolveFunc{
	"reverse-aggressive": reverseaggressive.Solve, "forestall": forestall.Solve, "fixed-horizon": fixedhorizon.Solve,
}

// byTheBook follows a rule one time unit at a time. The rule says whether a free disk starts, given how far ahead each
// of its missing blocks is requested.
func byTheBook(p *prefetch.Problem, starts func(ahead []int64) bool) prefetch.Schedule {
	var s prefetch.Schedule
	requests, arrival, diskFree := p.Requests(), map[int32]int64{}, make([]int64, p.DiskCount())
	for _, block := range p.InitialCache() {
		arrival[block] = 0
	}
	for now, cursor := int64(0), 0; cursor < len(requests); now++ {
		need := func(block int32) int {
			if i := slices.Index(requests[cursor:], block); i >= 0 {
				return i
			}
			return len(requests) + int(block)
		}
		for {
			ahead, next := make([][]int64, p.DiskCount()), len(requests)
			for i, block := range requests[cursor:] {
				if _, present := arrival[block]; !present && need(block) == i {
					ahead[p.Disks()[block]] = append(ahead[p.Disks()[block]], int64(i))
				}
			}
			for disk, missing := range ahead {
				if len(missing) > 0 && diskFree[disk] <= now && starts(missing) {
					next = min(next, int(missing[0]))
				}
			}
			victim, latest := prefetch.NoVictim, next
			for block, at := range arrival {
				if len(arrival) == p.Slots() && at <= now && need(block) > latest {
					victim, latest = block, need(block)
				}
			}
			if next == len(requests) || len(arrival) == p.Slots() && victim == prefetch.NoVictim {
				break
			}
			block := requests[cursor+next]
			delete(arrival, victim)
			arrival[block], diskFree[p.Disks()[block]] = now+p.FetchTime(), now+p.FetchTime()
			s = append(s, prefetch.Fetch{Start: now, Block: block, Evict: victim})
		}
		if at, present := arrival[requests[cursor]]; present && at <= now {
			cursor++
		}
	}
	return s
}

func TestForestallAndFixedHorizonFollowTheirDefinitions(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	for range 60 {
		in := prefetchtest.Skewed(rng, prefetchtest.RandomSize(rng, 160))
		p, horizon := prefetchtest.Problem(t, in), rng.Int64N(20)
		check := func(name string, solve prefetchtest.SolveFunc, starts func([]int64) bool) {
			if got, want := prefetchtest.Solve(t, solve, in).Schedule, byTheBook(p, starts); !slices.Equal(got, want) {
				t.Fatalf("%s on %+v:\n got %v\nwant %v", name, in, got, want)
			}
		}
		check("forestall", forestall.Solve, func(ahead []int64) bool {
			for i, distance := range ahead {
				if distance <= int64(i+1)*in.FetchTime {
					return true
				}
			}
			return false
		})
		check("fixed-horizon", fixedhorizon.Solve, func(ahead []int64) bool { return ahead[0] <= in.FetchTime })
		check("a given horizon", func(ctx context.Context, p *prefetch.Problem, o prefetch.Options) (*prefetch.Result, error) {
			return fixedhorizon.SolveWithHorizon(ctx, p, horizon, o)
		}, func(ahead []int64) bool { return ahead[0] <= horizon })
	}
}

func TestANegativeHorizonIsRefused(t *testing.T) {
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{1}, CacheSize: 1, FetchTime: 1})
	var invalid *solver.InputError
	if _, err := fixedhorizon.SolveWithHorizon(t.Context(), p, -1, prefetch.Options{}); !errors.As(err, &invalid) {
		t.Fatalf("got %v", err)
	}
}

func TestReverseAggressiveMatchesTheReferenceTable(t *testing.T) {
	for _, row := range prefetchtest.Rows(t, "prefetch_parallel.tsv") {
		r := prefetchtest.Solve(t, reverseaggressive.Solve, row.Instance(t))
		if listed := row.Values["requests"] + row.Values["reverse_aggressive_stall"]; 100*r.Elapsed > 101*listed {
			t.Errorf("%s: elapsed %d, against %d", row.Name(), r.Elapsed, listed)
		}
	}
}

func TestParallelRulesTakeAnySetting(t *testing.T) {
	rng := rand.New(rand.NewPCG(9, 10))
	for i := range 200 {
		size := prefetchtest.RandomSize(rng, 400)
		size = prefetchtest.Extreme(size, i%8)
		in := prefetchtest.Skewed(rng, size)
		for name, solve := range parallelRules {
			if r := prefetchtest.Solve(t, solve, in); r.Method != name || r.ExtraSlots != 0 {
				t.Fatalf("%s on %+v: %+v", name, in, r)
			}
		}
	}
}

func TestParallelRulesStopWithTheirContext(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{1, 2, 3}, CacheSize: 2, FetchTime: 2, DiskCount: 2})
	for name, solve := range parallelRules {
		if r, err := solve(ctx, p, prefetch.Options{}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: %+v, %v", name, r, err)
		}
	}
}

func BenchmarkParallelRules(b *testing.B) {
	in := prefetch.Instance{Requests: prefetchtest.Trace(b, "OLTP.lis.zst"), CacheSize: 1000, FetchTime: 8, DiskCount: 4}
	p := prefetchtest.Problem(b, in)
	for name, solve := range parallelRules {
		b.Run(name, func(b *testing.B) {
			var stall int64
			for b.Loop() {
				r, err := solve(b.Context(), p, prefetch.Options{})
				if err != nil {
					b.Fatal(err)
				}
				stall = r.Stall
			}
			b.ReportMetric(float64(stall), "stall")
			b.ReportMetric(float64(b.N*len(in.Requests))/b.Elapsed().Seconds()/1e6, "Mrequests/s")
		})
	}
}
