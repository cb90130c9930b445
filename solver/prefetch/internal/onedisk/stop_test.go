package onedisk

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// fuse is a context that ends once it has been asked a given number of times.
type fuse struct {
	context.Context
	left int
}

func (f *fuse) Err() error {
	if f.left--; f.left < 0 {
		return context.Canceled
	}
	return nil
}

// longProblems returns a problem whose last phase is long enough to be stopped in, and one that takes several stages
// and blocking flows.
func longProblems(t *testing.T) []*prefetch.Problem {
	rng := rand.New(rand.NewPCG(1, 2))
	return []*prefetch.Problem{
		prefetchtest.Problem(t, prefetch.Instance{Requests: prefetchtest.Phases(rng, 30000, 200), CacheSize: 60, FetchTime: 3}),
		prefetchtest.Problem(t, prefetch.Instance{Requests: prefetchtest.Phases(rng, 6000, 12), CacheSize: 3, FetchTime: 100}),
	}
}

func TestCancelAtEveryLookAtTheContext(t *testing.T) {
	for _, p := range longProblems(t) {
		for looks := 0; ; looks++ {
			ctx := &fuse{t.Context(), looks}
			r, err := Solve(ctx, p, prefetch.Options{})
			if ctx.left >= 0 {
				if err != nil || !r.Optimal() || looks < 5 {
					t.Fatalf("after %d looks: error %v, or no proof", looks, err)
				}
				break
			}
			if r != nil || !errors.Is(err, context.Canceled) {
				t.Fatalf("cancelled after %d looks: error %v", looks, err)
			}
		}
	}
}

func TestTimeLimitAtEveryLookAtTheClock(t *testing.T) {
	methods := map[string]bool{}
	for _, p := range longProblems(t) {
		best, err := Solve(t.Context(), p, prefetch.Options{})
		if err != nil {
			t.Fatal(err)
		}
		for looks := 0; ; looks++ {
			limit := &fuse{t.Context(), looks}
			r, err := solveWithin(t.Context(), limit, p, prefetch.Options{}, nil)
			if err != nil {
				t.Fatal(err)
			} else if limit.left >= 0 {
				break
			}
			methods[r.Method] = true
			honest := r.Method == "aggressive" && r.Bound.Source == "partial-dual" || r.Method == "exact" && r.Optimal()
			if !honest || r.StopReason != prefetch.TimeLimit || r.FewestFetches ||
				r.Bound.Stall > best.Stall || r.Bound.Stall < prefetch.ColdBound(p).Stall {
				r.Schedule = nil
				t.Fatalf("F = %d, %d looks: %+v, but the optimum is %d", p.FetchTime(), looks, r, best.Stall)
			}
		}
	}
	if len(methods) != 2 {
		t.Errorf("the limit met only the phases of %v", methods)
	}
}

func TestTimeLimitOfTheOptions(t *testing.T) {
	r, err := Solve(t.Context(), longProblems(t)[1], prefetch.Options{
		TimeLimit: time.Nanosecond, OnProgress: func(prefetch.Progress) { time.Sleep(5 * time.Millisecond) },
	})
	if err != nil || r.StopReason != prefetch.TimeLimit {
		t.Fatalf("error %v, or the limit was ignored", err)
	}
}

func TestPartialBoundHoldsAfterAnyPrefix(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 1000 {
		in := phases(rng, 1+rng.IntN(120), 10)
		if rng.IntN(2) == 0 {
			in.InitialCache = []int64{rng.Int64N(10)}
		}
		p, inFlight := prefetchtest.Problem(t, in), 1+rng.IntN(2)*rng.IntN(4)
		optimum, _ := Relaxed(t.Context(), p, inFlight)
		solved, stall := rng.IntN(len(in.Requests)), int64(0)
		if prefix := in; solved > 0 {
			prefix.Requests = in.Requests[:solved]
			stall, _ = Relaxed(t.Context(), prefetchtest.Problem(t, prefix), inFlight)
		}
		if b, err := sim.Stretches(t.Context(), p, inFlight, solved, stall); err != nil || b > optimum || b < stall {
			t.Fatalf("%+v: bound %d (%v) from %d requests, but the optimum is %d", in, b, err, solved, optimum)
		}
	}
}

func TestRelaxedStaysABoundWhenStopped(t *testing.T) {
	p := longProblems(t)[1]
	optimum, _ := Relaxed(t.Context(), p, 3)
	for looks, complete := 0, false; !complete; looks += 1 + looks/2 {
		var value int64
		if value, complete = Relaxed(&fuse{t.Context(), looks}, p, 3); value > optimum || complete && value != optimum {
			t.Fatalf("%d looks: value %d, but the optimum is %d", looks, value, optimum)
		}
	}
}

func TestAWorkLimitGivesTheSameResultWithAnyThreads(t *testing.T) {
	reasons := map[prefetch.StopReason]bool{}
	for _, p := range longProblems(t) {
		for limit := 10 * time.Microsecond; limit < time.Second; limit *= 3 {
			one, err := Solve(t.Context(), p, prefetch.Options{WorkLimit: limit})
			two, otherErr := Solve(t.Context(), p, prefetch.Options{WorkLimit: limit, Threads: 2})
			if err != nil || otherErr != nil || !reflect.DeepEqual(one, two) {
				t.Fatalf("F = %d, limit %v: errors %v and %v, or two results", p.FetchTime(), limit, err, otherErr)
			}
			reasons[one.StopReason] = true
		}
	}
	if len(reasons) != 2 || !reasons[prefetch.WorkLimit] || !reasons[prefetch.Completed] {
		t.Errorf("stop reasons %v", reasons)
	}
}

func TestAGapIsMetAndSavesTheSearchWhereItCan(t *testing.T) {
	rng, early := rand.New(rand.NewPCG(5, 6)), 0
	for range 300 {
		in, gap := phases(rng, 1+rng.IntN(300), 20), rng.Float64()*rng.Float64()/10
		r, err := Solve(t.Context(), prefetchtest.Problem(t, in), prefetch.Options{Gap: gap, Threads: 2})
		if err != nil || r.Gap() > gap || r.Bound.Stall > solveProved(t, in).Stall || r.Optimal() == (r.StopReason == prefetch.Tolerance) {
			t.Fatalf("%+v with a gap of %v: %+v, %v", in, gap, r, err)
		}
		if r.StopReason == prefetch.Tolerance {
			early++
		}
	}
	if early == 0 {
		t.Error("no solve stopped at its gap")
	}
}
