package bundledlp

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

const (
	commonShifts = 32
	partLength   = 16 // Requests that share a shift.
	// refinements bounds the roundings that vary the shifts of parts. Together they take far less time than CLP.
	refinements = 1000
)

// bestShift rounds a plan with each of several shifts, and returns the one that stalls least, with its stall. Once
// late reports true it tries no further shift.
func bestShift(ctx context.Context, best *round.Best, plan round.Plan, extraSlots int, late func() bool) (shift float64, stall int64, _ error) {
	stall = math.MaxInt64
	for i := 0; i < commonShifts && (i == 0 || !late()); i++ {
		outcome, err := best.TryBoth(ctx, plan, extraSlots, round.Shift(i))
		if err != nil {
			return 0, 0, err
		}
		if outcome.Stall < stall {
			shift, stall = round.Shift(i), outcome.Stall
		}
	}
	return shift, stall, nil
}

// roundPlan looks for a rounding whose stall is good enough.
//
// A shift keeps each disk's counts, but may part the fetches of a bundle, so the mean stall can be a little over the LP
// value. On a long trace no one shift is lucky everywhere. So stretches of the trace then get shifts of their own, and
// each change that does no harm is kept.
func (s *search) roundPlan(ctx context.Context, best *round.Best, plan round.Plan, enough func(stall int64) bool) error {
	shift, stall, err := bestShift(ctx, best, plan, s.extraSlots, s.late)
	if err != nil {
		return err
	}
	shifts := slices.Repeat([]float64{shift}, len(plan.Evicted)/partLength+1)
	rng := rand.New(rand.NewPCG(0, 0)) //nolint:gosec // The same input must give the same schedule.
	work := time.Duration(len(plan.Evicted)) * roundingWork
	for i := 0; i < refinements && !enough(best.Stall) && !s.late() && s.meter.spend(0, work); i++ {
		trial := slices.Clone(shifts)
		first := rng.IntN(len(trial))
		for part := range trial[first:min(first+1<<rng.IntN(6), len(trial))] {
			trial[first+part] = round.Shift(commonShifts + i)
		}
		outcome, err := best.Try(ctx, plan, s.extraSlots, trial...)
		if err != nil {
			return err
		}
		if outcome.Stall <= stall {
			shifts, stall = trial, outcome.Stall
		}
	}
	return nil
}

// fix is a step of the dive. It raises to the next integer the bundle that is nearest to it, and every bundle that is
// nearly there. It reports false if no bundle is fractional.
func (m *model) fix(values []float64) bool {
	const integral, nearlyThere = 1e-3, 0.9
	nearest, greatest := -1, integral
	for j := m.firstBundle; j < len(values); j++ {
		x := values[j]
		_, fraction := math.Modf(x)
		if fraction >= nearlyThere {
			m.Columns[j].Lower = math.Ceil(x)
		}
		if fraction > greatest && fraction < 1-integral {
			nearest, greatest = j, fraction
		}
	}
	if nearest >= 0 {
		m.Columns[nearest].Lower = math.Ceil(values[nearest])
	}
	return nearest >= 0
}
