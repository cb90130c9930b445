package plan

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// valid reports whether a plan meets the definition.
func valid(m *Model, pl Plan) bool {
	spanning := make([]int, len(pl))
	for t, fetched := range pl {
		if !fetched && m.Previous[t] == Cold {
			return false
		}
		for u := int(m.Previous[t]) + 1; !fetched && u < t; u++ {
			if spanning[u]++; spanning[u] == m.Slots() {
				return false
			}
		}
	}
	return true
}

func TestTheBestPlanIsAnOptimalSchedule(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 300 {
		in := prefetchtest.Random(rng, 1+i%4)
		in.Requests = in.Requests[:min(len(in.Requests), 9)]
		m := NewModel(prefetchtest.Problem(t, in))
		best := int64(math.MaxInt64)
		for bits := range 1 << m.Len() {
			pl := make(Plan, m.Len())
			for t := range pl {
				pl[t] = bits>>t&1 == 1
			}
			if valid(m, pl) {
				best = min(best, checkedStall(t, m, pl))
			}
		}
		if optimum, _ := prefetchtest.Exhaustive(m.Problem); best != optimum {
			t.Fatalf("%+v: the best plan stalls %d, and the best schedule %d", in, best, optimum)
		}
	}
}

func TestReverseAggressiveMakesValidPlans(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		in := prefetchtest.Skewed(rng, prefetchtest.RandomSize(rng, 300))
		m := NewModel(prefetchtest.Problem(t, in))
		pl, err := m.ReverseAggressive(t.Context())
		if err != nil || !valid(m, pl) {
			t.Fatalf("%+v: %v, %v", in, pl, err)
		}
		checkedStall(t, m, pl)
	}
}

// checkedStall returns the stall of a plan, once its schedule has replayed with no more.
func checkedStall(t *testing.T, m *Model, pl Plan) int64 {
	t.Helper()
	stall, err := m.Stall(t.Context(), pl)
	if err != nil {
		t.Fatal(err)
	}
	s, err := m.Schedule(t.Context(), pl)
	if err != nil {
		t.Fatal(err)
	}
	if cost, err := prefetch.Replay(t.Context(), m.Problem, s, prefetch.ReplayOptions{}); err != nil || cost.Stall > stall {
		t.Fatalf("requests %v, plan %v: stall %d, but the replay gives %+v, %v", m.Requests(), pl, stall, cost, err)
	}
	return stall
}
