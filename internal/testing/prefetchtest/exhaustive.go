package prefetchtest

import (
	"math/bits"

	"github.com/ioplan/ioplan/solver/prefetch"
)

const maxSearchDisks = 8

// state is everything that the future depends on, at the start of a time unit.
type state struct {
	cursor uint8
	cached uint16
	block  [maxSearchDisks]uint8 // By disk: the block on its way.
	left   [maxSearchDisks]uint8 // By disk: the time until it arrives, or 0 if the disk is free.
}

// Exhaustive returns the optimal stall and the fewest fetches that reach it, by breadth-first search over time.
// At each instant every free disk waits, or fetches its next missing block into a free slot or in place of any cached
// block. It handles up to 255 requests, 16 blocks, 8 disks and a fetch time of 255, in exponential time.
func Exhaustive(p *prefetch.Problem) (stall int64, fetches int) {
	var first state
	for _, block := range p.InitialCache() {
		first.cached |= 1 << block
	}
	s := search{p: p, seen: map[state]bool{}, next: map[state]int{first: 0}}
	for now := int64(0); ; now++ {
		layer := s.next
		s.next = map[state]int{}
		fewest := -1
		for st, count := range layer {
			s.seen[st] = true
			if int(st.cursor) == len(p.Requests()) && (fewest < 0 || count < fewest) {
				fewest = count
			}
		}
		if fewest >= 0 {
			return now - int64(len(p.Requests())), fewest
		}
		for st, count := range layer {
			s.choose(st, count, 0)
		}
	}
}

type search struct {
	p    *prefetch.Problem
	seen map[state]bool // States reached at an earlier time.
	next map[state]int  // States reached one unit from now, with the fewest fetches that reach each.
}

// choose tries every decision of the disks from the given one on.
func (s *search) choose(st state, fetches, disk int) {
	if disk == s.p.DiskCount() {
		s.tick(st, fetches)
		return
	}
	s.choose(st, fetches, disk+1)
	if st.left[disk] > 0 {
		return
	}
	for _, block := range s.p.Requests()[st.cursor:] {
		if int(s.p.Disks()[block]) == disk && st.cached>>block&1 == 0 {
			st.block[disk], st.left[disk] = uint8(block), uint8(s.p.FetchTime())
			break
		}
	}
	if st.left[disk] == 0 {
		return
	}
	used := bits.OnesCount16(st.cached)
	for _, left := range st.left {
		used += int(min(left, 1))
	}
	if used <= s.p.Slots() {
		s.choose(st, fetches+1, disk+1)
		return
	}
	for victims := st.cached; victims != 0; victims &= victims - 1 {
		after := st
		after.cached &^= victims & -victims
		s.choose(after, fetches+1, disk+1)
	}
}

// tick lets one time unit pass.
func (s *search) tick(st state, fetches int) {
	st.cursor += uint8(st.cached >> s.p.Requests()[st.cursor] & 1)
	for disk, left := range st.left {
		if left == 1 {
			st.cached |= 1 << st.block[disk]
			st.block[disk] = 0
		}
		st.left[disk] -= min(left, 1)
	}
	if best, ok := s.next[st]; !s.seen[st] && (!ok || fetches < best) {
		s.next[st] = fetches
	}
}
