package bound

import "github.com/ioplan/ioplan/solver/internal/bitset"

// staircase keeps the greatest of some values, which are added at rising places and then only raised from some place
// onwards. A value that has caught up with an earlier one beats it for good, so only falling values are kept, as the
// drops between them.
type staircase struct {
	places      *bitset.Set
	drop        []int64 // By place: how far its value is under that of the place before.
	front, back int     // The first and the last place, or -1.
	top, bottom int64   // Their values.
}

func newStaircase(size int) *staircase {
	return &staircase{places: bitset.New(size), drop: make([]int64, size), front: -1, back: -1}
}

func (s *staircase) push(place int, value int64) {
	s.places.Add(place)
	if s.front < 0 {
		s.front, s.top = place, value
	} else {
		s.drop[place] = s.bottom - value
		s.settle(place)
	}
	s.back, s.bottom = place, value
}

// raise adds an amount, which is not negative, to the values at the given place and after it.
func (s *staircase) raise(from int, amount int64) {
	if from > s.back {
		return
	}
	s.bottom += amount
	if from <= s.front {
		s.top += amount
		return
	}
	place := s.places.Next(from)
	s.drop[place] -= amount
	s.settle(place)
}

// settle removes the places before the given one that it has caught up with.
func (s *staircase) settle(place int) {
	for s.drop[place] <= 0 {
		before := s.places.Prev(place - 1)
		s.places.Remove(before)
		if before == s.front {
			s.front, s.top = place, s.top-s.drop[place]
			return
		}
		s.drop[place] += s.drop[before]
	}
}

// pop removes the first place.
func (s *staircase) pop() {
	s.places.Remove(s.front)
	if s.front = s.places.Next(s.front); s.front < 0 {
		s.back = -1
		return
	}
	s.top -= s.drop[s.front]
}
