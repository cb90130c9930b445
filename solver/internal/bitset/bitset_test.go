package bitset

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAgreesWithASortedList(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, size := range []int{1, 63, 64, 65, 4031, 4032, 4095, 4096, 4097, 300_000} {
		s := New(size)
		list := []int{}
		at := func(j int) int {
			if j < 0 || j >= len(list) {
				return -1
			}
			return list[j]
		}
		for range 2000 {
			if i := rng.IntN(size); len(list) > 0 && rng.IntN(2) == 0 {
				j := rng.IntN(len(list))
				s.Remove(list[j])
				list = slices.Delete(list, j, j+1)
			} else if j, found := slices.BinarySearch(list, i); !found {
				s.Add(i)
				list = slices.Insert(list, j, i)
			}
			for _, q := range []int{0, size, rng.IntN(size)} {
				j, found := slices.BinarySearch(list, q)
				if s.Next(q) != at(j) || s.Prev(q-1) != at(j-1) || s.Has(q) != found || s.Max() != at(len(list)-1) {
					t.Fatalf("size %d, members %v: wrong answer at %d", size, list, q)
				}
			}
		}
	}
}
