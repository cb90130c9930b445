package round

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
)

// Outcome measures one rounding.
type Outcome struct {
	// Stall is the least stall that the rounding's evictions allow. A replay finds no more.
	Stall int64
	// RoundedStall is the stall with the rounding's own timing, and so at least Stall.
	RoundedStall int64
	// Cost is the stall that each disk would cause if the others took no time, summed over the disks, or RoundedStall if
	// that is more.
	Cost int64
	// ExtraSlots is how many slots past the cache size were used.
	ExtraSlots int
}

// beats reports whether o stalls less than other, or as much with fewer extra slots.
func (o Outcome) beats(other Outcome) bool {
	return o.Stall < other.Stall || o.Stall == other.Stall && o.ExtraSlots < other.ExtraSlots
}

// Best keeps the best of many roundings of one problem. A rounding that a context cuts short leaves it as it was.
type Best struct {
	// Outcome describes the best rounding so far, once one has been kept.
	Outcome

	found   bool
	walk    *Walk
	allowed int
	timing  *plan.Model
	fetched plan.Plan
}

// NewBest returns an empty Best whose schedules use at most the given number of extra slots.
func NewBest(p *prefetch.Problem, disks Disks, extraSlots int) *Best {
	return &Best{
		walk: NewWalk(p, disks), allowed: extraSlots,
		timing: plan.NewModel(p), fetched: make(plan.Plan, len(p.Requests())),
	}
}

// Try rounds a plan once, as [Walk.Follow] does, and keeps the schedule if it is allowed and the best so far.
func (b *Best) Try(ctx context.Context, fractional Plan, extraSlots int, shifts ...float64) (Outcome, error) {
	return b.TryWalk(ctx, extraSlots, func(w *Walk) error { return w.Follow(ctx, fractional, shifts, len(fractional.Evicted)) })
}

// TryWalk is Try for a caller that leads the walk through the whole trace itself.
func (b *Best) TryWalk(ctx context.Context, extraSlots int, lead func(*Walk) error) (Outcome, error) {
	w := b.walk
	w.Reset(extraSlots)
	err := lead(w)
	if err != nil {
		return Outcome{}, err
	}
	outcome := w.outcome()
	if outcome.Stall, err = b.timing.WithExtraSlots(outcome.ExtraSlots).Stall(ctx, w.fetched); err != nil {
		return Outcome{}, err
	}
	if outcome.ExtraSlots <= b.allowed && (!b.found || outcome.beats(b.Outcome)) {
		b.Outcome, b.found = outcome, true
		copy(b.fetched, w.fetched)
	}
	return outcome, nil
}

// TryBoth is Try, and then, if that used extra slots, Try without any. It returns the first outcome.
func (b *Best) TryBoth(ctx context.Context, fractional Plan, extraSlots int, shifts ...float64) (Outcome, error) {
	outcome, err := b.Try(ctx, fractional, extraSlots, shifts...)
	if err == nil && outcome.ExtraSlots > 0 {
		_, err = b.Try(ctx, fractional, 0, shifts...)
	}
	return outcome, err
}

// Supersede has the next rounding that is allowed replace the best so far, even if it is worse.
func (b *Best) Supersede() { b.found = false }

// Result replays the best rounding, with the best timing, and pairs it with a bound.
func (b *Best) Result(ctx context.Context, method string, bound prefetch.Bound) (*prefetch.Result, error) {
	schedule, err := b.timing.WithExtraSlots(b.ExtraSlots).Schedule(ctx, b.fetched)
	if err != nil {
		return nil, err
	}
	return prefetch.NewResult(ctx, b.timing.Problem, method, schedule, bound, b.ExtraSlots)
}
