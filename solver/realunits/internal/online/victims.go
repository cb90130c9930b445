package online

import (
	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/realunits"
)

// victims orders the held blocks that no step is using. Those outside the view go first, from rings of equal use counts with
// the oldest in front; under LRU all counts are taken as 0. Then go those in view, last needed first. Before all
// those stand the spare blocks, in a ring of their own.
type victims struct {
	byFrequency bool
	links       []link      // By block.
	fronts      []int32     // By count: the front of its ring.
	counts      *bitset.Set // The counts whose ring has a block.
	unseenBytes int64
	spareFront  int32
	spareBytes  int64
	seen        *bitset.Set // The next uses of the blocks in view.
}

type link struct{ before, after int32 }

func newVictims(p *realunits.Problem, byFrequency bool) victims {
	counts := 1
	if byFrequency {
		counts += len(p.Durations())
	}
	return victims{
		byFrequency: byFrequency, links: make([]link, len(p.Blocks())), fronts: make([]int32, counts), counts: bitset.New(counts),
		seen: bitset.New(len(p.Uses())),
	}
}

func (v *victims) ring(b *block) int {
	if v.byFrequency {
		return int(b.count)
	}
	return 0
}

func (v *victims) addUnseen(id int32, b *block) {
	b.idle = true
	v.unseenBytes += b.size
	ring := v.ring(b)
	v.join(&v.fronts[ring], id, !v.counts.Has(ring))
	v.counts.Add(ring)
}

// join puts a block at the back of a ring.
func (v *victims) join(front *int32, id int32, empty bool) {
	if empty {
		*front, v.links[id] = id, link{id, id}
		return
	}
	back := v.links[*front].before
	v.links[id] = link{back, *front}
	v.links[back].after, v.links[*front].before = id, id
}

// leave takes a block out of a ring, and reports whether that is now empty.
func (v *victims) leave(front *int32, id int32) bool {
	l := v.links[id]
	v.links[l.before].after, v.links[l.after].before = l.after, l.before
	if *front == id {
		*front = l.after
	}
	return l.after == id
}

func (v *victims) addSpare(id int32, b *block) {
	v.join(&v.spareFront, id, v.spareBytes == 0)
	b.idle, b.spare, v.spareBytes = true, true, v.spareBytes+b.size
}

func (v *victims) removeUnseen(id int32, b *block) {
	b.idle = false
	v.unseenBytes -= b.size
	if ring := v.ring(b); v.leave(&v.fronts[ring], id) {
		v.counts.Remove(ring)
	}
}

func (v *victims) addSeen(b *block) {
	b.idle = true
	v.seen.Add(int(b.next))
}

// remove takes a block out, given the first use that is outside the view.
func (v *victims) remove(id int32, b *block, seen int32) {
	switch {
	case b.spare:
		v.leave(&v.spareFront, id)
		b.idle, b.spare, v.spareBytes = false, false, v.spareBytes-b.size
	case b.next < seen:
		b.idle = false
		v.seen.Remove(int(b.next))
	default:
		v.removeUnseen(id, b)
	}
}

// first returns the block to go next, with or without the spare ones. There must be one.
func (v *victims) first(p *realunits.Problem, withSpare bool) int32 {
	if withSpare && v.spareBytes > 0 {
		return v.spareFront
	}
	if v.unseenBytes > 0 {
		return v.fronts[v.counts.Min()]
	}
	return p.Uses()[v.seen.Max()]
}
