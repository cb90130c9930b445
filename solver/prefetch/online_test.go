package prefetch_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
	"github.com/ioplan/ioplan/solver/prefetch/lookahead"
	"github.com/ioplan/ioplan/solver/prefetch/lru"
	"github.com/ioplan/ioplan/solver/prefetch/readahead"
)

// online is a rule that sees the current request and view more. It gives the problem that its schedule belongs to.
type online struct {
	name  string
	view  int
	solve func(context.Context, *prefetch.Problem) (*prefetch.Problem, *prefetch.Result, error)
}

func lookingAhead(view int, policy lookahead.Policy) online {
	name := fmt.Sprintf("lookahead-%d-%s", view, []string{"lru", "lfu"}[policy])
	return online{name, view, func(ctx context.Context, p *prefetch.Problem) (*prefetch.Problem, *prefetch.Result, error) {
		r, err := lookahead.Solve(ctx, p, lookahead.Config{Requests: int64(view), Policy: policy}, prefetch.Options{})
		return p, r, err
	}}
}

var readingAhead = online{"readahead", 0, func(ctx context.Context, p *prefetch.Problem) (*prefetch.Problem, *prefetch.Result, error) {
	return readahead.Solve(ctx, p, readahead.Config{}, prefetch.Options{})
}}

// action is a fetch in ids, which unlike block numbers do not depend on the rest of the trace.
type action struct{ start, block, evict int64 }

const noID = math.MinInt64

func actions(p *prefetch.Problem, s prefetch.Schedule) []action {
	var all []action
	for _, f := range s {
		a := action{f.Start, p.ID(f.Block), noID}
		if f.Evict != prefetch.NoVictim {
			a.evict = p.ID(f.Evict)
		}
		all = append(all, a)
	}
	return all
}

func (o online) run(t *testing.T, in prefetch.Instance) (*prefetch.Problem, *prefetch.Result) {
	t.Helper()
	p, r, err := o.solve(t.Context(), prefetchtest.Problem(t, in))
	if err != nil {
		t.Fatalf("%s on %+v: %v", o.name, in, err)
	}
	return p, r
}

// until returns the actions that start before the given request has been served.
func (o online) until(t *testing.T, in prefetch.Instance, request int) []action {
	t.Helper()
	p, r := o.run(t, in)
	served := int64(request) + 1
	if _, err := prefetch.Replay(t.Context(), p, r.Schedule, prefetch.ReplayOptions{OnStall: func(waiting int, from, to int64) {
		if waiting <= request {
			served += to - from
		}
	}}); err != nil {
		t.Fatal(err)
	}
	return slices.DeleteFunc(actions(p, r.Schedule), func(a action) bool { return a.start >= served })
}

// withRuns returns an instance whose requests often go on in sequence.
func withRuns(rng *rand.Rand) prefetch.Instance {
	in := prefetch.Instance{CacheSize: 1 + rng.Int64N(12), FetchTime: 1 + rng.Int64N(6), DiskCount: 1 + rng.IntN(4)}
	for _, id := range rng.Perm(25)[:rng.Int64N(in.CacheSize+1)] {
		in.InitialCache = append(in.InitialCache, int64(id))
	}
	for id := int64(0); len(in.Requests) < 60; id++ {
		if rng.IntN(3) == 0 {
			id = rng.Int64N(20)
		}
		in.Requests = append(in.Requests, id)
	}
	return in
}

func TestTheTraceBeyondTheViewChangesNoEarlierAction(t *testing.T) {
	rng := rand.New(rand.NewPCG(11, 12))
	clairvoyant, caught := lookingAhead(9, lookahead.LRU), 0
	for i := range 1500 {
		rule := []online{lookingAhead(rng.IntN(9), lookahead.LRU), lookingAhead(rng.IntN(9), lookahead.LFU), readingAhead}[i%3]
		in, current := withRuns(rng), rng.IntN(50)
		other := in
		other.Requests = slices.Concat(in.Requests[:current+rule.view+1], withRuns(rng).Requests[:rng.IntN(60)])
		if a, b := rule.until(t, in, current), rule.until(t, other, current); !slices.Equal(a, b) {
			t.Fatalf("%s up to request %d of %+v does %v, but %v if the requests are %v", rule.name, current, in, a, b, other.Requests)
		}
		if !slices.Equal(clairvoyant.until(t, in, current), clairvoyant.until(t, other, current)) {
			caught++
		}
	}
	if caught < 150 {
		t.Errorf("a rule that sees further is caught only %d times, so the test proves little", caught)
	}
}

func TestOnlineRulesAgainstExhaustiveSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(13, 14))
	for i := range 300 {
		in := prefetchtest.Random(rng, 1+i%3)
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		for _, rule := range []online{lookingAhead(rng.IntN(6), lookahead.LRU), lookingAhead(rng.IntN(6), lookahead.LFU), readingAhead} {
			if _, r := rule.run(t, in); r.Stall < optimum || r.Bound.Stall > optimum || r.ExtraSlots > 0 {
				t.Fatalf("%s on %+v: %+v, but the optimum is %d", rule.name, in, r, optimum)
			}
		}
	}
}

// plainLookahead follows the rule's wording one time unit at a time, with nothing but the view and the past to go on.
func plainLookahead(in prefetch.Instance, view int, policy lookahead.Policy) []action {
	var done []action
	cached := slices.Clone(in.InitialCache)
	uses, lastUse, flying := map[int64]int{}, map[int64]int{}, map[int64]action{}
	for i, id := range cached {
		lastUse[id] = i - len(cached)
	}
	for now, cursor := int64(0), 0; cursor < len(in.Requests); now++ {
		for disk, a := range flying {
			if a.start+in.FetchTime == now {
				cached = append(cached, a.block)
				delete(flying, disk)
			}
		}
		seen := in.Requests[cursor:min(cursor+view+1, len(in.Requests))]
		need := func(id int64) int { return slices.Index(append(slices.Clone(seen), id), id) }
		for _, id := range seen {
			if _, busy := flying[id%int64(in.DiskCount)]; busy || slices.Contains(cached, id) {
				continue
			}
			a := action{now, id, noID}
			if int64(len(cached)+len(flying)) == in.CacheSize {
				slices.SortFunc(cached, func(x, y int64) int { return cmp.Or(need(y)-need(x), uses[x]-uses[y], lastUse[x]-lastUse[y]) })
				if len(cached) == 0 || need(cached[0]) < need(id) {
					break
				}
				a.evict, cached = cached[0], cached[1:]
			}
			flying[id%int64(in.DiskCount)], done = a, append(done, a)
		}
		if id := seen[0]; slices.Contains(cached, id) {
			if lastUse[id] = cursor; policy == lookahead.LFU {
				uses[id]++
			}
			cursor++
		}
	}
	return done
}

func TestLookaheadFollowsItsWording(t *testing.T) {
	rng := rand.New(rand.NewPCG(15, 16))
	for i := range 500 {
		in, view, policy := withRuns(rng), rng.IntN(15), lookahead.Policy(i%2)
		p, r := lookingAhead(view, policy).run(t, in)
		if got, want := actions(p, r.Schedule), plainLookahead(in, view, policy); !slices.Equal(got, want) {
			t.Fatalf("%+v with a view of %d and policy %d: got %v, want %v", in, view, policy, got, want)
		}
	}
}

func TestLookaheadRunsFromLRUToAggressive(t *testing.T) {
	rng := rand.New(rand.NewPCG(17, 18))
	for i := range 500 {
		in := withRuns(rng)
		if _, r := lookingAhead(0, lookahead.LRU).run(t, in); !slices.Equal(r.Schedule, prefetchtest.Solve(t, lru.Solve, in).Schedule) {
			t.Fatalf("%+v: with no view it is not lru", in)
		}
		_, r := lookingAhead(math.MaxInt, lookahead.Policy(i%2)).run(t, in)
		if want := prefetchtest.Solve(t, aggressive.Solve, in).Stall; r.Stall != want {
			t.Fatalf("%+v: with the whole trace in view it stalls %d, and aggressive %d", in, r.Stall, want)
		}
	}
}

func TestReadaheadGainsOnRunsAndPaysForItsGuesses(t *testing.T) {
	var scan, twoScans, pairs, scattered []int64
	for i := range int64(200) {
		scan, twoScans = append(scan, i), append(twoScans, i/2+i%2*1000)
		pairs, scattered = append(pairs, i/2*1000+i%2), append(scattered, 7*i)
	}
	solve := func(requests []int64, disks int) (ahead, plain *prefetch.Result) {
		in := prefetch.Instance{Requests: requests, CacheSize: 100, FetchTime: 4, DiskCount: disks}
		_, ahead = readingAhead.run(t, in)
		return ahead, prefetchtest.Solve(t, lru.Solve, in)
	}
	for _, requests := range [][]int64{scan, twoScans} {
		if ahead, plain := solve(requests, 4); ahead.Stall > plain.Stall/10 || ahead.WastedFetches == 0 || ahead.WastedFetches > 64 {
			t.Errorf("on %v...: %+v, and lru stalls %d", requests[:4], ahead.Cost, plain.Stall)
		}
	}
	if ahead, plain := solve(pairs, 1); ahead.Stall <= plain.Stall || ahead.WastedFetches != ahead.Fetches-len(pairs) {
		t.Errorf("on runs that end at once: %+v, and lru stalls %d", ahead.Cost, plain.Stall)
	}
	if ahead, plain := solve(scattered, 4); !slices.Equal(ahead.Schedule, plain.Schedule) {
		t.Errorf("with no runs it is not lru: %+v", ahead.Cost)
	}
}

// downwards is an order that ends at 0.
type downwards struct{}

func (downwards) After(id int64) (int64, bool) { return id - 1, id > 0 }

func TestReadaheadDoublesItsWindowAlongTheGivenOrder(t *testing.T) {
	for _, c := range []struct {
		requests []int64
		config   readahead.Config
		furthest int64
	}{
		{[]int64{10}, readahead.Config{}, 10},
		{[]int64{10, 11, 11}, readahead.Config{}, 13},
		{[]int64{10, 11, 12}, readahead.Config{}, 16},
		{[]int64{10, 11, 12, 13, 14, 15, 16}, readahead.Config{}, 48},
		{[]int64{10, 11, 12, 13}, readahead.Config{Window: 3}, 16},
		{[]int64{5, 4, 3, 2}, readahead.Config{Order: downwards{}}, 0},
		{[]int64{math.MaxInt64 - 2, math.MaxInt64 - 1}, readahead.Config{}, math.MaxInt64},
	} {
		p := prefetchtest.Problem(t, prefetch.Instance{Requests: c.requests, CacheSize: 1000, FetchTime: 2, DiskCount: 64})
		p, r, err := readahead.Solve(t.Context(), p, c.config, prefetch.Options{})
		if err != nil {
			t.Fatal(err)
		}
		distance := func(a action) int64 { return max(a.block-c.requests[0], c.requests[0]-a.block) }
		got := slices.MaxFunc(actions(p, r.Schedule), func(a, b action) int { return cmp.Compare(distance(a), distance(b)) })
		if got.block != c.furthest {
			t.Errorf("%v, %+v: it reads as far as %d, want %d", c.requests, c.config, got.block, c.furthest)
		}
	}
}

func TestOnlineRulesRefuseBadSettingsAndStopWithTheirContext(t *testing.T) {
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{1, 2}, CacheSize: 1, FetchTime: 1})
	_, negative := lookahead.Solve(t.Context(), p, lookahead.Config{Requests: -1}, prefetch.Options{})
	_, unknown := lookahead.Solve(t.Context(), p, lookahead.Config{Policy: 2}, prefetch.Options{})
	_, _, window := readahead.Solve(t.Context(), p, readahead.Config{Window: -1}, prefetch.Options{})
	_, twice := p.WithUnrequested([]prefetch.Unrequested{{ID: 3}, {ID: 3}})
	_, requested := p.WithUnrequested([]prefetch.Unrequested{{ID: 2}})
	_, noDisk := p.WithUnrequested([]prefetch.Unrequested{{ID: 3, Disk: 1}})
	for i, err := range []error{negative, unknown, window, twice, requested, noDisk} {
		if !errors.As(err, new(*solver.InputError)) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, rule := range []online{lookingAhead(1, lookahead.LRU), readingAhead} {
		if _, _, err := rule.solve(ctx, p); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: %v", rule.name, err)
		}
	}
}

func BenchmarkOnline(b *testing.B) {
	requests := prefetchtest.Trace(b, "OLTP.lis.zst")
	rules := []online{readingAhead}
	for _, view := range []int{0, 16, 1000, 1_000_000} {
		rules = append(rules, lookingAhead(view, lookahead.LRU), lookingAhead(view, lookahead.LFU))
	}
	for _, disks := range []int{1, 4} {
		p := prefetchtest.Problem(b, prefetch.Instance{Requests: requests, CacheSize: 1000, FetchTime: 8, DiskCount: disks})
		for _, rule := range rules {
			b.Run(fmt.Sprintf("%s/disks-%d", rule.name, disks), func(b *testing.B) {
				for b.Loop() {
					if _, _, err := rule.solve(b.Context(), p); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.N*len(requests))/b.Elapsed().Seconds()/1e6, "Mrequests/s")
			})
		}
	}
}
