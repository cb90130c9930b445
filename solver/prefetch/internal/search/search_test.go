package search

import (
	"context"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/bound"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
)

// start is a problem with what a search starts from.
type start struct {
	*plan.Model
	plan   plan.Plan
	stall  int64
	prices *bound.Prices
	values *bound.Values
}

func newStart(t *testing.T, in prefetch.Instance) start {
	t.Helper()
	ctx, s := t.Context(), start{Model: plan.NewModel(prefetchtest.Problem(t, in))}
	var err error
	if s.plan, err = s.ReverseAggressive(ctx); err != nil {
		t.Fatal(err)
	}
	s.stall = s.stallOf(t, s.plan)
	var last *bound.Fluid
	for f := bound.NewFluid(ctx, s.Model); f != nil; f = f.Finer(ctx) {
		f.Epoch(ctx, 30)
		last = f
	}
	w := bound.NewWholeSlots(last)
	for range 10 {
		w.Step(ctx)
	}
	s.prices, s.values = last.Best, w.Values(ctx)
	return s
}

// stallOf returns the stall of a plan, which must give a schedule that replays.
func (s start) stallOf(t *testing.T, pl plan.Plan) int64 {
	t.Helper()
	schedule, err := s.Schedule(t.Context(), pl)
	if err == nil {
		_, err = prefetch.Replay(t.Context(), s.Problem, schedule, prefetch.ReplayOptions{})
	}
	if err != nil {
		t.Fatal(err)
	}
	stall, _ := s.Stall(t.Context(), pl)
	return stall
}

// checkExhaust asks for plans just under and just over the optimum, with the floor and without. The search for few
// slots must find the optimum too.
func (s start) checkExhaust(t *testing.T, optimum int64) {
	t.Helper()
	if got, ok := FewSlots(t.Context(), s.Model, time.Hour); !ok || got.Stall != optimum || s.stallOf(t, got.Plan) != optimum {
		t.Fatalf("%v: %+v, %v with few slots, but the optimum is %d", s.Requests(), got, ok, optimum)
	}
	for _, floor := range []Floor{nil, s.values} {
		if got, ok := Exhaust(t.Context(), s.Model, s.plan, floor, optimum, 1<<20); !ok || got.Plan != nil || got.Stall != optimum {
			t.Fatalf("%v: %+v, %v under the optimum %d", s.Requests(), got, ok, optimum)
		}
		got, ok := Exhaust(t.Context(), s.Model, s.plan, floor, optimum+1, 1<<20)
		if !ok || got.Stall != optimum || s.stallOf(t, got.Plan) != optimum {
			t.Fatalf("%v: %+v, %v, but the optimum is %d", s.Requests(), got, ok, optimum)
		}
	}
}

func TestExhaustAgreesWithExhaustiveSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 400 {
		s := newStart(t, prefetchtest.Random(rng, 1+i%4))
		optimum, _ := prefetchtest.Exhaustive(s.Problem)
		s.checkExhaust(t, optimum)
	}
}

func TestTheFloorNeverCutsOffTheOptimum(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 50 {
		size := prefetchtest.RandomSize(rng, 120)
		size.Blocks, size.CacheSize = 4+size.Blocks%6, 1+size.CacheSize%6
		s := newStart(t, prefetchtest.Skewed(rng, size))
		best, ok := Exhaust(t.Context(), s.Model, s.plan, nil, s.stall+1, 1<<20)
		if !ok {
			t.Fatalf("%+v: the search gave up", size)
		}
		s.checkExhaust(t, best.Stall)
	}
}

func TestFewSlotsTakesAnyNumberOfOpenGapsWithinItsBudget(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	s := newStart(t, prefetchtest.Skewed(rng, prefetch.Size{Requests: 2000, Blocks: 400, CacheSize: 3, FetchTime: 8, DiskCount: 4}))
	got, ok := FewSlots(t.Context(), s.Model, time.Hour)
	if Exhaustible(s.Model) || !ok || s.stallOf(t, got.Plan) != got.Stall || got.Stall < s.prices.Bound.Stall {
		t.Fatalf("%d, %v, with a bound of %d", got.Stall, ok, s.prices.Bound.Stall)
	}
	if _, stall := Improve(t.Context(), s.Model, got.Plan, s.values, Neighbourhood{Width: 32, Margin: 4, Density: 1}, rng); stall != got.Stall {
		t.Errorf("the optimum %d was improved to %d", got.Stall, stall)
	}
	if _, ok := FewSlots(t.Context(), s.Model, time.Microsecond); ok {
		t.Error("the budget was ignored")
	}
}

func TestExhaustKnowsItsLimits(t *testing.T) {
	for blocks, want := range map[int]bool{maxOpen: true, maxOpen + 1: false} {
		in := prefetch.Instance{CacheSize: 8, FetchTime: 4, DiskCount: 2}
		for i := range 3 * blocks {
			in.Requests = append(in.Requests, int64(i%blocks))
		}
		s := newStart(t, in)
		if Exhaustible(s.Model) != want {
			t.Fatalf("a loop over %d blocks: Exhaustible is %v", blocks, !want)
		}
		if _, ok := Exhaust(t.Context(), s.Model, s.plan, nil, s.stall, 100); ok {
			t.Fatalf("a loop over %d blocks took under 100 states", blocks)
		}
	}
}

func TestImproveNeverMakesAPlanWorse(t *testing.T) {
	rng, improved := rand.New(rand.NewPCG(5, 6)), 0
	for range 60 {
		in := prefetchtest.Skewed(rng, prefetchtest.RandomSize(rng, 400))
		s := newStart(t, in)
		pl, before := s.plan, s.stall
		for _, guide := range []Guide{s.prices, s.values} {
			n := Neighbourhood{Width: 1 + rng.IntN(30), Margin: 4 * rng.Float64(), Density: rng.Float64(), Penalty: 0.1}
			var stall int64
			if pl, stall = Improve(t.Context(), s.Model, pl, guide, n, rng); stall > before || stall != s.stallOf(t, pl) {
				t.Fatalf("%+v: from %d to %d, which is really %d", in, before, stall, s.stallOf(t, pl))
			}
			before = stall
		}
		if before < s.stall {
			improved++
		}
	}
	if improved < 6 {
		t.Errorf("only %d plans got better", improved)
	}
}

// endsLater is a context that ends once it has been asked some times.
type endsLater struct {
	context.Context
	looks int
}

func (c *endsLater) Err() error {
	if c.looks--; c.looks < 0 {
		return context.Canceled
	}
	return nil
}

func TestAnInterruptedPassKeepsItsGains(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	s := newStart(t, prefetchtest.Skewed(rng, prefetch.Size{Requests: 8000, Blocks: 400, CacheSize: 24, FetchTime: 8, DiskCount: 4}))
	n := Neighbourhood{Width: 32, Margin: 1, Density: 0.4, Penalty: 0.1}
	pl, stall := Improve(&endsLater{t.Context(), 10}, s.Model, s.plan, s.values, n, rng)
	if got := s.stallOf(t, pl); stall != -1 || got >= s.stall {
		t.Fatalf("reported %d; went from %d to %d", stall, s.stall, got)
	}
}
