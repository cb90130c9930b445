package round_test

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// An overloaded flow, or a window's plan, may be far from feasible.
func TestAnyPlanGivesAValidSchedule(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for i := range 5000 {
		in := prefetchtest.Random(rng, 1+i%5)
		p := prefetchtest.Problem(t, in)
		disks, n := round.UsedDisks(p), len(p.Requests())
		plan := round.Plan{Starts: make([]float64, n*len(disks.Numbers)), Evicted: make([]float64, n)}
		density := 2 * rng.Float64()
		for k := range plan.Starts {
			plan.Starts[k] = density * rng.Float64()
		}
		for k := range plan.Evicted {
			plan.Evicted[k] = rng.Float64()
		}
		extraSlots := rng.IntN(len(disks.Numbers))
		best := round.NewBest(p, disks, extraSlots)
		if _, err := best.TryBoth(t.Context(), plan, len(disks.Numbers)-1, round.Shift(i), round.Shift(i+1)); err != nil {
			t.Fatal(err)
		}
		r, err := best.Result(t.Context(), "test", prefetch.Bound{})
		if err != nil || r.Stall > best.Stall || best.Stall > best.RoundedStall || best.RoundedStall > best.Cost ||
			r.ExtraSlots > best.ExtraSlots || best.ExtraSlots > extraSlots {
			t.Fatalf("%+v with %+v: rounded to %+v, replayed to %+v, %v", in, plan, best.Outcome, r, err)
		}
	}
}

func TestThePlanChoosesWhichDiskLosesABlock(t *testing.T) {
	// Block 2 needs a slot. Block 1 is needed last, but the plan evicts block 0, of the other disk.
	p := prefetchtest.Problem(t, prefetch.Instance{
		Requests: []int64{2, 0, 1}, CacheSize: 2, FetchTime: 1, DiskCount: 2, InitialCache: []int64{0, 1},
	})
	best := round.NewBest(p, round.UsedDisks(p), 0)
	plan := round.Plan{Starts: []float64{1, 0, 1, 0, 0, 0}, Evicted: []float64{0, 1, 0}}
	if _, err := best.Try(t.Context(), plan, 0, round.Shift(0)); err != nil {
		t.Fatal(err)
	}
	if r, err := best.Result(t.Context(), "test", prefetch.Bound{}); err != nil || r.Fetches != 2 || p.ID(r.Schedule[0].Evict) != 0 {
		t.Errorf("got %+v, %v", r, err)
	}
}
