package search

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
)

// MaxFewSlots is the largest cache that [FewSlots] accepts.
const MaxFewSlots = 8

const (
	notKept  = math.MaxInt32
	pairCost = 3 * time.Nanosecond   // Of comparing two states.
	rankCost = 150 * time.Nanosecond // Of all else that a request does to a state.
	// The search may run ahead of its budget by this part of it, as some stretches of a trace are harder than others.
	headStart = 16
)

// keeps holds the request before each gap that a state keeps, in rising order, and then notKept.
type keeps [MaxFewSlots - 1]int32

// within reports whether, at every earlier request, these gaps hold no more slots than the others do.
func (k *keeps) within(other *keeps) bool {
	for i, from := range k {
		if from < other[i] {
			return false
		} else if from == notKept {
			break
		}
	}
	return true
}

func (k *keeps) count() int32 {
	if i := slices.Index(k[:], notKept); i >= 0 {
		return int32(i)
	}
	return int32(len(k))
}

// fewSlots is a beam whose states list their kept gaps, so that any number may be open. Its plan fetches all it can.
type fewSlots struct {
	*beam
	keeps []keeps // By state.
	order []ranked
	spent time.Duration
}

// ranked is a state with a sum that is no greater in a state that makes it needless.
type ranked struct {
	now, sum int64
	state    int
}

// FewSlots returns an optimal plan for a cache of at most MaxFewSlots slots, however long the trace.
//
// A kept gap matters to the rest of the backward run only by how long it holds its slot. So a state is needless if
// another leads it and holds no more slots at any earlier request. With few slots, a state that keeps a long gap soon
// falls behind one that does not, and few states survive. It gives up, and returns false, if the context ends or too
// many survive for it to finish within a budget of counted work.
func FewSlots(ctx context.Context, m *plan.Model, budget time.Duration) (Outcome, bool) {
	fetchAll := make(plan.Plan, m.Len())
	x := fewSlots{beam: newBeam(m, fetchAll), keeps: make([]keeps, 1)}
	for i := range x.keeps[0] {
		x.keeps[0][i] = notKept
	}
	for t := m.Len() - 1; t >= 0; t-- {
		fetchAll[t] = int(m.Previous[t]) != t-1
		before := x.spent
		x.serve(t)
		x.choose(t)
		x.dropNeedless()
		allowed := budget/headStart + time.Duration(float64(budget)*float64(m.Len()-t)/float64(m.Len()))
		if !effort.Spend(ctx, x.spent-before) || x.spent > allowed || len(x.states) > fewStates(m.Len()) {
			return Outcome{}, false
		}
	}
	best, stall := x.finish()
	return Outcome{best, stall}, true
}

// fewStates returns how many states may survive. A short trace gets few, so that it reserves little memory.
func fewStates(requests int) int { return 1 << min(4+requests/4, 12) }

// FewSlotsBytes estimates the peak bytes of [FewSlots].
func FewSlotsBytes(requests, disks int) int64 {
	return 19*int64(requests) + StateBytes(disks)*int64(fewStates(requests))
}

// serve has each state wait for a slot and serve a request, and closes the gap that reaches no further back.
func (x *fewSlots) serve(t int) {
	for i := range x.states {
		s, k := &x.states[i], &x.keeps[i]
		if limit := int32(x.model.Slots()-1) - k.count(); s.held > limit {
			s.wait(x.idleOf(i), x.model.FetchTime(), limit)
		}
		s.now++
		if last := k.count() - 1; last >= 0 && int(k[last]) == t-1 {
			k[last] = notKept
		}
	}
}

// choose has every state fetch for a request, and adds a copy that keeps its gap where there is a slot for that.
func (x *fewSlots) choose(t int) {
	if len(x.trail) > x.trailRoom {
		x.pruneTrail()
	}
	count, from := len(x.states), x.model.Previous[t]
	for i := 0; i < count && x.optional(t); i++ {
		s, k := x.states[i], x.keeps[i]
		if int(k.count()) == x.model.Slots()-1 {
			continue
		}
		place, _ := slices.BinarySearch(k[:], from)
		copy(k[place+1:], k[place:])
		k[place] = from
		x.trail = append(x.trail, change{int32(t), s.trail})
		s.trail = int32(len(x.trail) - 1)
		x.states, x.keeps, x.idle = append(x.states, s), append(x.keeps, k), append(x.idle, x.idleOf(i)...)
	}
	if x.plan[t] {
		x.fetch(t, 0, count)
	}
}

func (x *fewSlots) dropNeedless() {
	x.order = x.order[:0]
	for i, s := range x.states {
		r := ranked{now: s.now, state: i}
		for _, at := range x.idleOf(i) {
			r.sum += max(at-s.now, 0)
		}
		for _, from := range x.keeps[i] {
			r.sum -= int64(from)
		}
		x.order = append(x.order, r)
	}
	slices.SortFunc(x.order, func(a, b ranked) int {
		if a.now != b.now {
			return cmp.Compare(a.now, b.now)
		}
		return cmp.Compare(a.sum, b.sum)
	})
	live, pairs := x.order[:0], 0
	for _, r := range x.order {
		s, k := &x.states[r.state], &x.keeps[r.state]
		for i := len(live) - 1; i >= 0 && !s.dead; i, pairs = i-1, pairs+1 {
			s.dead = x.keeps[live[i].state].within(k) && x.leads(live[i].state, r.state)
		}
		if !s.dead {
			live = append(live, r)
		}
	}
	x.spent += time.Duration(pairs)*pairCost + time.Duration(len(x.states))*(rankCost+time.Duration(x.disks)*diskCost)
	kept := x.keeps[:0]
	for i, s := range x.states {
		if !s.dead {
			kept = append(kept, x.keeps[i])
		}
	}
	x.keeps = kept
	x.compact()
}
