package counts

import (
	"math/bits"

	"github.com/ioplan/ioplan/solver/internal/bitset"
)

// staircase follows, as u falls, the tightest window arc from S(u): the least of E(t) - distinct(u..t) + k over t > u.
//
// Putting request u before the windows lowers the value of the ends before the next request to its block. So an end
// that has caught up with a later one stays ahead for good, and only the running minimum over rising t matters. That
// is a staircase that descends one unit at a time, and is kept as the set of its steps. Lowering the ends before a
// node removes the first step at or after it, or lowers the whole staircase if there is none.
type staircase struct {
	words  []uint64    // A bit for each step.
	groups []uint64    // A bit for each word that is not zero.
	filled *bitset.Set // Holds every group that is not zero, and perhaps some that are.
	extra  []int32     // By node: how much higher than 1 its step is, which only a skip can cause. It is nil without skips.
	steps  int32       // The height of them all.
	bottom int32       // The last step, or u+1 if there is none.
	best   int32       // The value from there on.
}

func newStaircase(size int) staircase {
	groups := size>>12 + 1
	return staircase{words: make([]uint64, size>>6+1), groups: make([]uint64, groups), filled: bitset.New(groups)}
}

// reset leaves no ends.
func (r *staircase) reset(start int32) {
	for i := r.filled.Max(); i >= 0; i = r.filled.Max() {
		for group := r.groups[i]; group != 0; group &= group - 1 {
			r.words[i<<6+bits.TrailingZeros64(group)] = 0
		}
		r.groups[i] = 0
		r.filled.Remove(i)
	}
	r.bottom, r.best, r.steps = start+1, infinite, 0
}

// prepare must come before a step is pushed into the group of a node.
func (r *staircase) prepare(t int32) { r.filled.Add(int(t >> 12)) }

// push adds the end u, whose value exceeds that of u+1 by a step of 0 or 1.
func (r *staircase) push(u, step int32) {
	t := u + 1
	r.words[t>>6] |= uint64(step) << (t & 63)
	r.groups[t>>12] |= uint64(step) << (t >> 6 & 63)
	if r.steps += step; r.steps == 0 {
		r.bottom = u
	}
}

// leap is push for any other step. It returns the first end from u+1 on that is still as low as u, or infinite.
func (r *staircase) leap(u, step int32) (asLow int32) {
	if step > 0 {
		r.push(u, 1)
		r.extra[u+1], r.steps = step-1, r.steps+step-1
		return u + 1
	}
	if asLow = r.lowerBefore(u, u+1, -step); r.steps == 0 {
		r.bottom = u
	}
	return asLow
}

// lowerBefore lowers the ends after u and before t by a depth. It returns the first end from t on that is still as low
// as all earlier ones, or infinite.
func (r *staircase) lowerBefore(u, t, depth int32) (asLow int32) {
	for depth > 0 && r.steps > 0 && t <= r.bottom {
		asLow = r.take(t)
		if depth--; r.extra != nil {
			more := min(depth, r.extra[asLow])
			r.extra[asLow], r.steps, depth = r.extra[asLow]-more, r.steps-more, depth-more
		}
	}
	if r.steps == 0 {
		r.bottom = u + 1
	}
	if depth > 0 {
		r.best -= depth
		return infinite
	}
	return asLow
}

// take lowers the first step at or after t by 1, and returns it. There must be one.
func (r *staircase) take(t int32) int32 {
	w := t >> 6
	word := r.words[w] & (^uint64(0) << (t & 63))
	if word == 0 {
		if group := r.groups[w>>6] & (^uint64(1) << (w & 63)); group != 0 {
			w = w&^63 + int32(bits.TrailingZeros64(group))
		} else {
			w = r.wordAfter(w >> 6)
		}
		word = r.words[w]
	}
	t = w<<6 + int32(bits.TrailingZeros64(word))
	if r.steps--; r.extra != nil && r.extra[t] > 0 {
		r.extra[t]--
		return t
	}
	word = r.words[w] ^ word&-word
	r.words[w] = word
	var emptied uint64
	if word == 0 {
		emptied = 1
	}
	r.groups[w>>6] &^= emptied << (w & 63)
	if t == r.bottom && r.steps > 0 {
		r.bottom = r.last(w >> 6)
	}
	return t
}

// wordAfter returns the first word that is not zero in the groups after the given one.
func (r *staircase) wordAfter(group int32) int32 {
	for i := int(group) + 1; ; i = r.filled.Next(i) {
		if r.groups[i] != 0 {
			return int32(i<<6 + bits.TrailingZeros64(r.groups[i]))
		}
		r.filled.Remove(i)
	}
}

// last returns the last step, which lies in the given group or an earlier one.
func (r *staircase) last(group int32) int32 {
	i := int(group)
	for r.groups[i] == 0 {
		r.filled.Remove(i)
		i = r.filled.Prev(i)
	}
	w := i<<6 + bits.Len64(r.groups[i]) - 1
	return int32(w<<6 + bits.Len64(r.words[w]) - 1)
}

// widen puts node u before every window. Its block is next requested at a node beyond u+1. It returns the first end
// from there on that is still as low as all earlier ones, or infinite.
func (r *staircase) widen(u, next int32) (asLow int32) {
	if next > r.bottom {
		r.best--
		return infinite
	}
	if asLow = r.take(next); r.steps == 0 {
		r.bottom = u + 1
	}
	return asLow
}

// widenToSource turns each value into E(t) - cold(t), by putting the initial cache before the first request.
// It tells dismiss of each range of ends that earlier ones have left behind.
func (g *network) widenToSource(dismiss func(from, to int32)) {
	for _, first := range g.warm {
		if first > 1 {
			dismiss(first, g.stairs.widen(source, first))
		}
	}
	g.stairs.best -= g.k - int32(len(g.warm))
	g.spend(int32(len(g.warm)))
}

// cross puts node u and the skip after it before every window, and returns the step from u to u+1 if their E are equal.
// It tells dismiss of each range of ends that earlier ones have left behind.
func (g *network) cross(u int32, dismiss func(from, to int32)) (step int32) {
	r, s := &g.stairs, g.skipAfter(u)
	r.extra[u+1] = 0
	left := s.blocks
	for _, b := range g.batches[s.from:s.to] {
		if b.next > r.bottom {
			dismiss(b.next, infinite)
			break
		}
		dismiss(b.next, r.lowerBefore(u, b.next, b.blocks))
		left -= b.blocks
		g.work++
	}
	r.best += s.shift - left
	return s.blocks - s.shift
}
