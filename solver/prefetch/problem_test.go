package prefetch_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
)

func TestBadInstancesNameFieldAndValue(t *testing.T) {
	for want, spoil := range map[string]func(*prefetch.Instance){
		"requests is empty":                 func(in *prefetch.Instance) { in.Requests = nil },
		"cache_size is 0":                   func(in *prefetch.Instance) { in.CacheSize = 0 },
		"fetch_time is -2":                  func(in *prefetch.Instance) { in.FetchTime = -2 },
		"fetch_time is 9223372036854775807": func(in *prefetch.Instance) { in.FetchTime = math.MaxInt64 },
		"disk_count is -1":                  func(in *prefetch.Instance) { in.DiskCount = -1 },
		"disk_count is 16385":               func(in *prefetch.Instance) { in.DiskCount = 16385 },
		"initial_cache is 3 blocks long":    func(in *prefetch.Instance) { in.InitialCache = []int64{1, 2, 3} },
		"initial_cache[1] is 9":             func(in *prefetch.Instance) { in.InitialCache = []int64{9, 9} },
		"layout.stripe_unit is 0":           func(in *prefetch.Instance) { in.Layout = prefetch.Stripe{} },
		"disk_of_block[7] is missing":       func(in *prefetch.Instance) { in.Layout = prefetch.DiskMap{5: 0} },
		"disk_of_block[8] is 2":             func(in *prefetch.Instance) { in.Layout = prefetch.DiskMap{5: 0, 7: 1, 8: 2, 9: -1} },
	} {
		in := prefetch.Instance{Requests: []int64{5, 7}, CacheSize: 2, FetchTime: 1, DiskCount: 2}
		spoil(&in)
		if _, err := prefetch.NewProblem(in); !errors.As(err, new(*solver.InputError)) || !strings.HasPrefix(err.Error(), want+";") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnyIDsAreNumberedAndPlaced(t *testing.T) {
	in := prefetch.Instance{
		Requests: []int64{math.MaxInt64, -1, math.MinInt64, -1, -5}, CacheSize: math.MaxInt64, FetchTime: 1, DiskCount: 3,
		InitialCache: []int64{42, -1},
	}
	p := prefetchtest.Problem(t, in)
	if !slices.Equal(p.Requests(), []int32{0, 1, 2, 1, 3}) || !slices.Equal(p.Next(), []int32{5, 3, 5, 5, 5}) ||
		!slices.Equal(p.First(), []int32{0, 1, 2, 4, 5}) || !slices.Equal(p.InitialCache(), []int32{4, 1}) || p.Slots() != 5 {
		t.Errorf("numbered as %+v", p)
	}
	for block := range int32(p.BlockCount()) {
		if back, ok := p.Block(p.ID(block)); !ok || back != block {
			t.Errorf("block %d comes back as %d", block, back)
		}
	}
	if want := []int32{1, 2, 1, 1, 0}; !slices.Equal(p.Disks(), want) {
		t.Errorf("disks %v, want %v", p.Disks(), want)
	}
	in.Requests, in.InitialCache, in.Layout = []int64{-5, -4, -1, 0, 3, 4, 12}, nil, prefetch.Stripe{Unit: 4}
	if got, want := prefetchtest.Problem(t, in).Disks(), []int32{1, 2, 2, 0, 0, 1, 0}; !slices.Equal(got, want) {
		t.Errorf("stripes of 4 give %v, want %v", got, want)
	}
}

func TestHashIsSplitMix64AndSpreadsStrides(t *testing.T) {
	if disk, _ := (prefetch.Hash{}).Disk(0, 10007); disk != 0xe220a8397b1dcdaf%10007 {
		t.Errorf("id 0 lies on disk %d", disk)
	}
	var load [8]int
	for i := range int64(8000) {
		disk, _ := prefetch.Hash{}.Disk(8*i, 8)
		load[disk]++
	}
	if slices.Min(load[:]) < 850 {
		t.Errorf("multiples of 8 spread as %v", load)
	}
}
