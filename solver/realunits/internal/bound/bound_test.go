package bound_test

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/realtest"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/fluid"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
)

// The prices of a search at any stop, on a fine or a coarse grid, are the ones that come closest to breaking a bound.
func neverAboveTheOptimum(t *testing.T, seeds uint64) {
	var tight uint64
	for seed := range seeds {
		rng := rand.New(rand.NewPCG(seed, 9))
		c := realtest.Random(rng, 9, 5)
		p := c.Problem()
		optimum := realtest.Exhaustive(p) - p.ServiceTime()
		if b, err := bound.Windows(t.Context(), p); err != nil || b.Stall > optimum {
			t.Fatalf("seed %d: %+v, %v, but the optimum is %d in %+v", seed, b, err, optimum, c)
		}
		if b, err := bound.WholeBlocks(t.Context(), p); err != nil || b.Stall > optimum {
			t.Fatalf("seed %d: %+v, %v, but the optimum is %d in %+v", seed, b, err, optimum, c)
		}
		m := plan.NewModel(p)
		lp := fluid.New(m, fluid.ChooseSteps(m, 2+rng.IntN(12)))
		var best int64
		for step := range 300 {
			if lp.Step(); step%25 != 24 {
				continue
			}
			b, err := bound.Priced(p, lp.Prices())
			if err != nil || b.Stall > optimum {
				t.Fatalf("seed %d: %+v, %v, but the optimum is %d in %+v", seed, b, err, optimum, c)
			}
			best = max(best, b.Stall)
		}
		if optimum > 0 && best == optimum {
			tight++
		}
	}
	if tight < seeds/10 {
		t.Errorf("the prices proved the optimum in only %d of %d cases", tight, seeds)
	}
}

func TestNeverAboveTheOptimum(t *testing.T) { neverAboveTheOptimum(t, 400) }

func TestNeverAboveTheOptimumInManyCases(t *testing.T) {
	testenv.Long(t)
	neverAboveTheOptimum(t, 30000)
}

func TestPricesThatBreakTheirRulesProveNothing(t *testing.T) {
	p := realtest.Random(rand.New(rand.NewPCG(1, 10)), 9, 5).Problem()
	m := plan.NewModel(p)
	for name, spoil := range map[string]func(*bound.Prices){
		"a dear stall":     func(prices *bound.Prices) { prices.Disks[0].Reads[0] = prices.One + 1 },
		"negative time":    func(prices *bound.Prices) { prices.Disks[0].Reads[1] = -1 },
		"negative room":    func(prices *bound.Prices) { prices.Room[0] = -1 },
		"overflowing room": func(prices *bound.Prices) { prices.Room[0], prices.Room[1] = bound.MaxPrice, 1 },
		"a short list":     func(prices *bound.Prices) { prices.Disks[0].Reads = nil },
		"no unit":          func(prices *bound.Prices) { prices.One = 0 },
	} {
		prices := fluid.New(m, fluid.ChooseSteps(m, 9)).Prices()
		spoil(prices)
		if b, err := bound.Priced(p, prices); err == nil {
			t.Errorf("%s gave %+v", name, b)
		}
	}
}
