package online

import (
	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/realunits"
)

// victims orders the held blocks that no step is using. Those outside the view go first, from rings of equal use counts with
// the oldest in front; under LRU all counts are taken as 0. Then go those in view, last needed first.
type victims struct {
	byFrequency bool
	links       []link      // By block.
	fronts      []int32     // By count: the front of its ring.
	counts      *bitset.Set // The counts whose ring has a block.
	unseenBytes int64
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
	if !v.counts.Has(ring) {
		v.counts.Add(ring)
		v.fronts[ring], v.links[id] = id, link{id, id}
		return
	}
	front := v.fronts[ring]
	back := v.links[front].before
	v.links[id] = link{back, front}
	v.links[back].after, v.links[front].before = id, id
}

func (v *victims) removeUnseen(id int32, b *block) {
	b.idle = false
	v.unseenBytes -= b.size
	ring, l := v.ring(b), v.links[id]
	v.links[l.before].after, v.links[l.after].before = l.after, l.before
	if l.after == id {
		v.counts.Remove(ring)
	} else if v.fronts[ring] == id {
		v.fronts[ring] = l.after
	}
}

func (v *victims) addSeen(b *block) {
	b.idle = true
	v.seen.Add(int(b.next))
}

func (v *victims) removeSeen(b *block) {
	b.idle = false
	v.seen.Remove(int(b.next))
}

// remove takes a block out, given the first use that is outside the view.
func (v *victims) remove(id int32, b *block, seen int32) {
	if b.next < seen {
		v.removeSeen(b)
	} else {
		v.removeUnseen(id, b)
	}
}

// first returns the block to go next. There must be one.
func (v *victims) first(p *realunits.Problem) int32 {
	if v.unseenBytes > 0 {
		return v.fronts[v.counts.Min()]
	}
	return p.Uses()[v.seen.Max()]
}
