package bundledlp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/solver"
)

// simulate runs a bundle's fetches on a clock. Each starts as soon as its first request has been served, and a request
// waits for the fetches that must end before it.
func simulate(b bundle, fetchTime int64) (stall int64) {
	left := make([]int64, len(b))
	tick := func() {
		for k := range left {
			left[k] = max(left[k]-1, 0)
		}
	}
	for request := 1; request <= b.end(); request++ {
		for k, i := range b {
			if i.start == request-1 {
				left[k] = fetchTime
			}
		}
		for k, i := range b {
			for ; i.end == request && left[k] > 0; stall++ {
				tick()
			}
		}
		tick()
	}
	return stall
}

func TestStallEqualsASimulation(t *testing.T) {
	for _, s := range []shapes{{disks: 2, fetchTime: 9}, {disks: 3, fetchTime: 5}, {disks: 4, fetchTime: 3}, {disks: 5, fetchTime: 1}} {
		count := 0
		s.requests, s.visit = 100, func(b bundle) bool {
			if got, want := b.stall(s.fetchTime), simulate(b, s.fetchTime); got != want {
				t.Fatalf("F = %d: s(%v) = %d, but it stalls %d", s.fetchTime, b, got, want)
			}
			count++
			return true
		}
		if s.list(); count < 200 {
			t.Errorf("%d disks and F = %d give only %d shapes", s.disks, s.fetchTime, count)
		}
	}
}

// isChain applies the definition of a bundle to any set of intervals on distinct disks.
func isChain(b bundle, fetchTime int) bool {
	slices.SortStableFunc(b, func(x, y interval) int { return cmp.Or(x.start-y.start, x.end-y.end) })
	for k := 1; k < len(b); k++ {
		last, next := b[k-1], b[k]
		overlaps := next.start < last.end-1 || next.start == last.end-1 && last.hidden() < fetchTime
		if next.end < last.end || next.start != last.start && !overlaps {
			return false
		}
	}
	return len(b) > 0
}

func TestShapesAreExactlyTheChains(t *testing.T) {
	const disks, requests, fetchTime = 3, 6, 2
	want := map[string]bool{}
	var choose func(b bundle, disk int)
	choose = func(b bundle, disk int) {
		if disk == disks {
			if b = slices.Clone(b); isChain(b, fetchTime) {
				want[fmt.Sprint(b)] = true
			}
			return
		}
		choose(b, disk+1)
		for start := range requests {
			for end := start + 1; end <= min(requests, start+fetchTime+1); end++ {
				choose(append(b, interval{disk, start, end}), disk+1)
			}
		}
	}
	choose(nil, 0)
	if size, err := (dimensions{requests, fetchTime, []int{disks}}).listed(); err != nil || size.bundles != int64(len(want)) {
		t.Errorf("counted %+v, %v; want %d bundles", size, err, len(want))
	}
	shapes{disks, requests, fetchTime, func(b bundle) bool {
		for moved := slices.Clone(b); moved.end() <= requests; {
			if !want[fmt.Sprint(moved)] {
				t.Fatalf("%v is no bundle, or is listed twice", moved)
			}
			delete(want, fmt.Sprint(moved))
			for k := range moved {
				moved[k].start++
				moved[k].end++
			}
		}
		return true
	}}.list()
	if len(want) > 0 {
		t.Errorf("not listed: %v", want)
	}
}

func TestHugeExportsAreRefusedWithTheirSize(t *testing.T) {
	for _, d := range []dimensions{
		{250_000_000, 8, []int{1}},
		{250_000_000, MaxFetchTime, []int{2}},
		{250_000_000, 1000, slices.Repeat([]int{2}, 8192)},
		{10, math.MaxInt64 / 2048, []int{1}},
		{100_000, 4, []int{16384}},
		{21, 1, []int{21}},
		{1000, 8, []int{4}},
		{1000, 1000, []int{1}},
		{40_000, 1, []int{1}},
	} {
		_, err := d.listed()
		if limit, ok := errors.AsType[*solver.LimitError](err); !ok || limit.Size <= limit.Limit {
			t.Errorf("n = %d, F = %d, %d disks: got %v", d.requests, d.fetchTime, d.disks(), err)
		}
	}
}

func TestCountingEqualsListing(t *testing.T) {
	for disks := 1; disks <= 4; disks++ {
		for fetchTime := int64(1); fetchTime <= int64(6-disks); fetchTime++ {
			for _, requests := range []int{1, 2, 3, 5, 8, 13, 20} {
				d := dimensions{requests, fetchTime, []int{disks, 1, disks}}
				if full, err := d.listed(); err != nil || full.bundles != d.bundles() {
					t.Errorf("%+v: listed %+v, %v, and counted %d", d, full, err, d.bundles())
				}
			}
		}
	}
}

func TestGroupsFollowTheDiskNumbers(t *testing.T) {
	if got := groupSizes([]int32{0, 1, 2, 4, 9, 10}, 3); !slices.Equal(got, []int{3, 1, 2}) {
		t.Errorf("got %v", got)
	}
}
