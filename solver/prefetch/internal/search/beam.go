// Package search improves a plan, or proves that none is better, by dynamic programming over the backward run.
//
// A pass starts from a plan and frees some of its gaps. It then follows every way of keeping or fetching the free gaps
// from the last request to the first. A state holds the clock, the time at which each disk falls idle, and which of the
// free gaps that span the present request differ from the plan. Of two states that agree on those gaps, one that is no
// later on the clock or on any disk can wait for the other and copy it, so the other is dropped.
package search

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
)

const (
	maxOpen   = 64 // The free gaps that may span one request: the bits of state.changed.
	maxRivals = 48 // The states that one is compared with. More would drop few and cost quadratic time.
	noChange  = -1
)

// The work of a request, and how much is done between looks at the context.
const (
	requestCost = 25 * time.Nanosecond
	stateCost   = 8 * time.Nanosecond // For each state,
	diskCost    = time.Nanosecond     // and for each of its disks.
	scoreFactor = 4                   // Merging and scoring the states takes this many times as long.
	pollWork    = 100 * time.Microsecond
)

// Guide estimates, in units of stall, what a state will cost from a request back to the first. Only differences matter.
type Guide interface {
	// Rent is the cost of holding a slot during all the requests before the given one.
	Rent(request int) float64
	// Fetch is the cost of a fetch for a request.
	Fetch(request int, disk int32) float64
	// Backlog is the cost of the work that each disk must do before a request.
	Backlog(request int, work []int64) float64
}

type state struct {
	now     int64
	changed uint64  // By colour: the open free gaps that differ from the plan.
	rent    float64 // The sum of their gap.rent.
	score   float64
	extra   int32 // The gaps kept beyond those that the plan keeps.
	held    int32 // At least the slots that wait to be drained.
	trail   int32 // The latest change to the plan.
	link    int32 // In merge: the next state of its bucket, plus 1.
	safe    bool  // Whether the state is at least as good as the plan's own.
	dead    bool
}

// change records that a state fetches for a request where the plan does not, or the reverse.
type change struct{ request, before int32 }

// gap is what changing an open free gap does to a state.
type gap struct {
	extra int32
	rent  float64 // Less extra times the guide's Rent at the present request.
}

type beam struct {
	model  *plan.Model
	plan   plan.Plan
	disks  int
	states []state
	idle   []int64 // By state and disk: when the disk has drained its queue.

	colours []uint8 // By request: the colour of its gap plus 1, if that is free.
	open    uint64  // The colours in use.
	gaps    [maxOpen]gap
	kept    int32 // The open gaps that the plan keeps.

	trail     []change
	trailRoom int
	buckets   []int32
	work      []int64
	uncounted time.Duration
}

func newBeam(m *plan.Model, pl plan.Plan) *beam {
	return &beam{
		model:   m,
		plan:    pl,
		disks:   len(m.Used),
		states:  []state{{trail: noChange, safe: true}},
		idle:    make([]int64, len(m.Used)),
		colours: make([]uint8, m.Len()),
		work:    make([]int64, len(m.Used)),
	}
}

// StateBytes estimates the peak bytes of a pass for each unit of its width.
func StateBytes(disks int) int64 { return 400 + 48*int64(disks) }

func (b *beam) idleOf(i int) []int64 { return b.idle[i*b.disks:][:b.disks] }

// stopped counts the work of a request, and now and then looks at the context.
func (b *beam) stopped(ctx context.Context) bool {
	if b.uncounted += requestCost + b.passCost(); b.uncounted < pollWork {
		return false
	}
	work := b.uncounted
	b.uncounted = 0
	return !effort.Spend(ctx, work)
}

// passCost returns the work of a light pass over the states.
func (b *beam) passCost() time.Duration {
	return time.Duration(len(b.states))*stateCost + time.Duration(len(b.idle))*diskCost
}

// serve closes the gap that ends at a request, and has each state wait for a slot and serve the request.
func (b *beam) serve(t int) {
	var closing uint64
	var closed gap
	if next := int(b.model.Next()[t]); next < len(b.plan) {
		if !b.plan[next] {
			b.kept--
		}
		if colour := b.colours[next]; colour > 0 {
			closing, closed = 1<<(colour-1), b.gaps[colour-1]
			b.open &^= closing
		}
	}
	room, overfull := int32(b.model.Slots()-1)-b.kept, false
	for i := range b.states {
		s := &b.states[i]
		if s.changed&closing != 0 {
			s.changed &^= closing
			s.extra -= closed.extra
			s.rent -= closed.rent
		}
		if limit := room - s.extra; limit < 0 {
			s.dead, overfull = true, true
		} else if s.held > limit {
			s.wait(b.idleOf(i), b.model.FetchTime(), limit)
		}
		s.now++
	}
	if overfull {
		b.compact()
	}
}

// wait moves the clock on until at most limit slots wait to be drained. A request takes at most one slot, so one drain
// is always enough.
func (s *state) wait(idle []int64, fetchTime int64, limit int32) {
	soonest := fetchTime
	s.held = 0
	for _, at := range idle {
		if left := at - s.now; left > 0 {
			queued := (left - 1) / fetchTime
			s.held += int32(queued) + 1
			soonest = min(soonest, left-queued*fetchTime)
		}
	}
	if s.held > limit {
		s.now += soonest
		s.held--
	}
}

// optional reports whether a request has a choice. A gap of no requests is always kept.
func (b *beam) optional(t int) bool {
	previous := int(b.model.Previous[t])
	return previous != plan.Cold && previous < t-1
}

// follow does in every state what the plan does for a request.
func (b *beam) follow(t int) {
	if b.plan[t] {
		b.fetch(t, 0, len(b.states))
	} else {
		b.kept++
	}
}

// branch doubles the states: one half follows the plan and the other does not. A colour must be free. The rent is the
// guide's up to the start of the gap, and the penalty is added to the score of a change while the gap is open.
func (b *beam) branch(t int, rent, penalty float64) {
	b.follow(t)
	if len(b.trail) > b.trailRoom {
		b.pruneTrail()
	}
	count, colour := len(b.states), bits.TrailingZeros64(^b.open)
	b.states, b.idle = append(b.states, b.states...), append(b.idle, b.idle...)
	g := gap{extra: -1, rent: penalty + rent}
	if b.plan[t] {
		g = gap{extra: 1, rent: penalty - rent}
	}
	b.open |= 1 << colour
	b.colours[t], b.gaps[colour] = uint8(colour+1), g
	disk, undo := int(b.model.Disk(t)), b.model.FetchTime()
	for i := count; i < 2*count; i++ {
		s := &b.states[i]
		b.trail = append(b.trail, change{int32(t), s.trail})
		s.changed |= 1 << colour
		s.extra += g.extra
		s.rent += g.rent
		s.trail, s.safe = int32(len(b.trail)-1), false
		if b.plan[t] {
			b.idle[i*b.disks+disk] -= undo
			s.held--
		}
	}
	if !b.plan[t] {
		b.fetch(t, count, 2*count)
	}
}

// fetch queues the block of a request in a range of the states.
func (b *beam) fetch(t, from, to int) {
	disk, fetchTime := int(b.model.Disk(t)), b.model.FetchTime()
	for i := from; i < to; i++ {
		s, idle := &b.states[i], &b.idle[i*b.disks+disk]
		*idle = max(*idle, s.now) + fetchTime
		s.held++
	}
}

// merge marks as dead the states that another makes needless.
func (b *beam) merge() {
	b.uncounted += scoreFactor * b.passCost()
	size := bits.Len(uint(2 * len(b.states)))
	b.buckets = slices.Grow(b.buckets[:0], 1<<size)[:1<<size]
	clear(b.buckets)
	for i := range b.states {
		s := &b.states[i]
		if s.dead {
			continue
		}
		head := &b.buckets[s.changed*0x9e3779b97f4a7c15>>(64-size)]
		for link, tries := head, 0; *link > 0 && tries < maxRivals && !s.dead; tries++ {
			j := int(*link - 1)
			switch rival := &b.states[j]; {
			case rival.changed == s.changed && b.leads(j, i):
				s.dead, rival.safe = true, rival.safe || s.safe
			case rival.changed == s.changed && b.leads(i, j):
				rival.dead, s.safe = true, rival.safe || s.safe
				*link = rival.link
			default:
				link = &rival.link
			}
		}
		if !s.dead {
			s.link, *head = *head, int32(i+1)
		}
	}
}

// leads reports whether state i, once it has waited for state j's clock, has no more work left on any disk.
func (b *beam) leads(i, j int) bool {
	now, other := b.states[j].now, b.idleOf(j)
	if b.states[i].now > now {
		return false
	}
	for disk, at := range b.idleOf(i) {
		if at > max(now, other[disk]) {
			return false
		}
	}
	return true
}

// score sets each live state's estimate of the whole elapsed time, up to a constant.
func (b *beam) score(t int, g Guide) {
	rent := g.Rent(t)
	for i := range b.states {
		if s := &b.states[i]; !s.dead {
			for disk, at := range b.idleOf(i) {
				b.work[disk] = max(at-s.now, 0)
			}
			s.score = float64(s.now) + s.rent + float64(s.extra)*rent + g.Backlog(t, b.work)
		}
	}
}

// compact removes the dead states.
func (b *beam) compact() {
	live := 0
	for i := range b.states {
		if b.states[i].dead {
			continue
		}
		if live < i {
			b.states[live] = b.states[i]
			copy(b.idleOf(live), b.idleOf(i))
		}
		live++
	}
	b.states, b.idle = b.states[:live], b.idle[:live*b.disks]
}

// pruneTrail removes the changes that no state leads to.
func (b *beam) pruneTrail() {
	places := make([]int32, len(b.trail)+1) // By old place plus 1: the new place plus 1.
	for _, s := range b.states {
		for at := s.trail; at != noChange && places[at+1] == 0; at = b.trail[at].before {
			places[at+1] = 1
		}
	}
	live := b.trail[:0]
	for at, c := range b.trail {
		if places[at+1] != 0 {
			live = append(live, change{c.request, places[c.before+1] - 1})
			places[at+1] = int32(len(live))
		}
	}
	for i := range b.states {
		b.states[i].trail = places[b.states[i].trail+1] - 1
	}
	b.trail, b.trailRoom = live, 2*len(live)+1<<14
}

// finish returns the plan and the stall of the state that ends first, once every request has been served.
func (b *beam) finish() (plan.Plan, int64) {
	best, elapsed := 0, int64(math.MaxInt64)
	for i, s := range b.states {
		if end := max(s.now, slices.Max(b.idleOf(i))); end < elapsed {
			best, elapsed = i, end
		}
	}
	return b.planOf(best), elapsed - int64(len(b.plan))
}

func (b *beam) planOf(i int) plan.Plan {
	pl := slices.Clone(b.plan)
	for at := b.states[i].trail; at != noChange; at = b.trail[at].before {
		pl[b.trail[at].request] = !pl[b.trail[at].request]
	}
	return pl
}
