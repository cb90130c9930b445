package auto

import (
	"context"
	"math"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/fluid"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
	"github.com/ioplan/ioplan/solver/realunits/internal/search"
)

// pricer solves the relaxation bit by bit, and turns it into bounds and guides as it goes.
type pricer struct {
	m     *plan.Model
	lp    *fluid.Relaxation
	steps int
	// The steps at which the next bound and the next guide are due.
	nextBound, nextGuide int
	calm                 int

	bound                      prefetch.Bound
	guide                      *search.Guide
	fresh                      bool
	nearlySolved, solved, ripe bool
	work                       int64
}

func newPricer(m *plan.Model) *pricer { return &pricer{m: m, nextBound: 50, nextGuide: 200} }

func (p *pricer) takeGuide() (guide *search.Guide, fresh bool) {
	fresh, p.fresh = p.fresh, false
	return p.guide, fresh
}

func (p *pricer) advance(ctx context.Context, work int64) error {
	if p.lp == nil {
		p.lp = fluid.New(p.m, fluid.ChooseSteps(p.m, 20000, fluid.Load(p.m, nil)))
	}
	for until := p.work + work; p.work < until && !p.solved && ctx.Err() == nil; {
		p.lp.Step()
		p.steps, p.work = p.steps+1, p.work+p.lp.StepWork()
		if p.steps < p.nextBound {
			continue
		}
		p.nextBound += 50 + p.steps/10
		b, err := bound.Priced(p.m.Problem, p.lp.Prices())
		if err != nil {
			return err
		}
		elapsed := float64(p.m.ServiceTime() + b.Stall)
		distance := math.Abs(p.lp.Cost()-float64(b.Stall)) / elapsed
		if p.calm++; distance > 2e-3 || float64(b.Stall-p.bound.Stall) > 3e-5*elapsed || float64(p.bound.Stall-b.Stall) > 1e-4*elapsed {
			p.calm = 0
		}
		p.bound = p.bound.Max(b)
		p.solved = p.calm >= 4 || p.steps > 20000
		p.nearlySolved = p.solved || p.steps > 3000
		if p.solved || p.steps >= p.nextGuide {
			p.nextGuide, p.guide, p.fresh = p.steps*3/2, search.NewGuide(p.m, p.lp.Shares(), p.lp.Timeline()), true
		}
	}
	return nil
}
