// Package bitset is a set of small integers that finds neighbours in a few word operations.
package bitset

import "math/bits"

// Set holds integers from 0 to a fixed size, in a tree of 64-bit words: a bit of one level says whether a word of the
// level below has any bit set.
type Set struct {
	levels [][]uint64
}

// New returns an empty set for the integers from 0 to size-1.
func New(size int) *Set {
	s := &Set{}
	for {
		size = size/64 + 1
		s.levels = append(s.levels, make([]uint64, size))
		if size == 1 {
			return s
		}
	}
}

// Has reports whether i is in the set.
func (s *Set) Has(i int) bool { return s.levels[0][i>>6]>>(i&63)&1 != 0 }

// Add puts i in the set.
func (s *Set) Add(i int) {
	for _, level := range s.levels {
		old := level[i>>6]
		level[i>>6] = old | 1<<(i&63)
		if old != 0 {
			return
		}
		i >>= 6
	}
}

// Remove takes i out of the set.
func (s *Set) Remove(i int) {
	for _, level := range s.levels {
		word := level[i>>6] &^ (1 << (i & 63))
		level[i>>6] = word
		if word != 0 {
			return
		}
		i >>= 6
	}
}

// Clear empties the set, in time that grows with the words in use and not with the size.
func (s *Set) Clear() {
	for i := s.Max(); i >= 0; i = s.Max() {
		s.levels[0][i>>6] = 0
		s.Remove(i)
	}
}

// Next returns the least member that is at least i, or -1. i may be from 0 to the size.
func (s *Set) Next(i int) int {
	for depth, level := range s.levels {
		if word := level[i>>6] >> (i & 63); word != 0 {
			i += bits.TrailingZeros64(word)
			for depth--; depth >= 0; depth-- {
				i = i<<6 + bits.TrailingZeros64(s.levels[depth][i])
			}
			return i
		}
		i = i>>6 + 1
	}
	return -1
}

// Prev returns the greatest member that is at most i, or -1. i may be from -1 to the size.
func (s *Set) Prev(i int) int {
	for depth, level := range s.levels {
		if i < 0 {
			break
		}
		if word := level[i>>6] << (63 - i&63); word != 0 {
			return s.descend(depth-1, i-bits.LeadingZeros64(word))
		}
		i = i>>6 - 1
	}
	return -1
}

// Min returns the least member, or -1.
func (s *Set) Min() int { return s.Next(0) }

// Max returns the greatest member, or -1.
func (s *Set) Max() int {
	top := len(s.levels) - 1
	if s.levels[top][0] == 0 {
		return -1
	}
	return s.descend(top, 0)
}

// descend returns the greatest member under word i of the given level.
func (s *Set) descend(depth, i int) int {
	for ; depth >= 0; depth-- {
		i = i<<6 + bits.Len64(s.levels[depth][i]) - 1
	}
	return i
}
