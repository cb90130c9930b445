package auto

import (
	"context"
	"math"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/fluid"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
	"github.com/ioplan/ioplan/solver/realunits/internal/search"
)

const (
	// maxPricedUses is the size past which the relaxation would take too long to be of use.
	maxPricedUses = 1_000_000
	// gridBudget is about the most chosen steps times disks.
	gridBudget = 60_000
	// maxSteps is where the search for prices ends even if they have not settled.
	maxSteps = 12_000
	// marginSteps is how long the relaxation runs with each margin.
	marginSteps = 400
)

// margins are taken from the cache in turn once the prices have settled, in typical blocks for each disk. A transfer holds
// its whole block, so the shares for a smaller cache often round to better plans.
var margins = []float64{1, 2.5, 0.4}

func gridSteps(s realunits.Size) int { return min(s.Steps, gridBudget/(s.DiskCount+2)) }

func canPrice(s realunits.Size) bool { return s.Uses <= maxPricedUses && s.Blocks <= maxPricedUses }

func pricerMemory(s realunits.Size) int64 {
	uses, changes := int64(min(s.Uses, maxPricedUses)), int64(min(s.Changes, maxPricedUses))
	perSlot := int64(600)
	if changes > 0 {
		perSlot = 1500
	}
	return 350*uses + 500*changes + 2*perSlot*int64(gridSteps(s)*s.DiskCount)
}

// pricer solves the relaxation bit by bit, and turns it into bounds and guides as it goes.
type pricer struct {
	m     *plan.Model
	lp    *fluid.Relaxation
	steps int
	// The steps at which the next bound and the next guide are due.
	nextBound, nextGuide int
	calm                 int // The bounds in a row that told nothing new.
	margin               int // How many margins have been begun.
	work                 int64

	bound  prefetch.Bound
	prices *bound.Prices // Those that gave the bound.
	// guide is the latest for the true cache, and fresh is one that has not been rounded yet.
	guide, fresh *search.Guide
	done         bool
}

func newPricer(m *plan.Model) *pricer { return &pricer{m: m, nextBound: 50, nextGuide: 200} }

// advance goes on for some work. An error is a fault in the prices.
func (p *pricer) advance(ctx context.Context, work int64) error {
	until, linear := p.work+work, int64(len(p.m.Uses())+p.m.Steps)
	if p.lp == nil {
		p.lp, p.work = fluid.New(p.m, fluid.ChooseSteps(p.m, gridSteps(p.m.Size()))), p.work+400*linear
	}
	for p.work < until && !p.done && ctx.Err() == nil {
		p.lp.Step()
		p.steps, p.work = p.steps+1, p.work+p.lp.StepWork()
		settled := false
		if p.margin == 0 && p.steps >= p.nextBound {
			p.nextBound, p.work = p.nextBound+50+p.steps/10, p.work+100*linear
			if err := p.evaluate(); err != nil {
				return err
			}
			settled = p.calm >= 4 || p.steps >= maxSteps
		}
		if !settled && p.steps < p.nextGuide {
			continue
		}
		p.fresh, p.work = search.NewGuide(p.m, p.lp.Shares(), p.lp.Timeline()), p.work+80*linear
		if p.margin == 0 {
			p.guide, p.nextGuide = p.fresh, p.steps*3/2
		}
		if settled || p.margin > 0 {
			p.nextMargin()
		}
		return nil
	}
	return nil
}

func (p *pricer) evaluate() error {
	prices := p.lp.Prices()
	b, err := bound.Priced(p.m.Problem, prices)
	if err != nil {
		return err
	}
	elapsed := float64(p.m.ServiceTime() + b.Stall)
	rise := float64(b.Stall-p.bound.Stall) / elapsed
	// The cost may stay a little apart from the bound, since the classes only approximate the blocks.
	apart := math.Abs(p.lp.Cost()-float64(b.Stall))/elapsed > 2e-3 && p.steps < maxSteps/4
	if p.calm++; apart || rise > 5e-5 || rise < -2e-4 && p.steps < maxSteps/4 {
		p.calm = 0
	}
	if rise > 0 {
		p.bound, p.prices = b, prices
	}
	return nil
}

func (p *pricer) nextMargin() {
	bytes := p.guide.TypicalSize() * float64(len(p.m.Disks()))
	// A margin of a good part of the cache would make another problem of it.
	if p.done = p.margin == len(margins) || bytes > float64(p.m.CacheBytes())/8; p.done {
		p.lp = nil
		return
	}
	p.lp.Reserve(int64(margins[p.margin] * bytes))
	p.margin, p.nextGuide = p.margin+1, p.steps+marginSteps
}
