package prefetch_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
)

const free = prefetch.NoVictim

func fetch(start int64, block, evict int32) prefetch.Fetch {
	return prefetch.Fetch{Start: start, Block: block, Evict: evict}
}

func TestReplayNamesTheRuleBroken(t *testing.T) {
	// Ids equal block numbers here. Blocks 0 and 2 share a disk.
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{0, 1, 2, 0}, CacheSize: 2, FetchTime: 3, DiskCount: 2})
	begin := prefetch.Schedule{fetch(0, 0, free), fetch(0, 1, free)}
	for name, c := range map[string]struct {
		rest prefetch.Schedule
		want prefetch.Violation
	}{
		"negative start":   {prefetch.Schedule{fetch(-1, 2, 0)}, prefetch.Violation{Rule: prefetch.StartOutOfRange, Fetch: 2, Time: -1}},
		"huge start":       {prefetch.Schedule{fetch(1<<63-1, 2, 0)}, prefetch.Violation{Rule: prefetch.StartOutOfRange, Fetch: 2, Time: 1<<63 - 1}},
		"out of order":     {prefetch.Schedule{fetch(5, 2, 1), fetch(4, 1, 0)}, prefetch.Violation{Rule: prefetch.OutOfOrder, Fetch: 3, Request: 2, Time: 4}},
		"unknown block":    {prefetch.Schedule{fetch(5, 3, 1)}, prefetch.Violation{Rule: prefetch.UnknownBlock, Fetch: 2, Request: 2, Time: 5}},
		"cached block":     {prefetch.Schedule{fetch(5, 0, 1)}, prefetch.Violation{Rule: prefetch.BlockPresent, Fetch: 2, Request: 2, Time: 5}},
		"busy disk":        {prefetch.Schedule{fetch(2, 2, 1)}, prefetch.Violation{Rule: prefetch.DiskBusy, Fetch: 2, Time: 2}},
		"victim in flight": {prefetch.Schedule{fetch(5, 2, 1), fetch(6, 1, 2)}, prefetch.Violation{Rule: prefetch.VictimAbsent, Fetch: 3, Request: 2, Time: 6}},
		"unknown victim":   {prefetch.Schedule{fetch(5, 2, -7)}, prefetch.Violation{Rule: prefetch.VictimAbsent, Fetch: 2, Request: 2, Time: 5}},
		"full cache":       {prefetch.Schedule{fetch(5, 2, free)}, prefetch.Violation{Rule: prefetch.CacheFull, Fetch: 2, Request: 2, Time: 5}},
		"never fetched":    {nil, prefetch.Violation{Rule: prefetch.NeverFetched, Fetch: -1, Request: 2, Time: 5}},
		// A fetch starts before the request of the same instant is served, so block 1 is gone at time 4.
		"evicted too soon": {prefetch.Schedule{fetch(4, 2, 1)}, prefetch.Violation{Rule: prefetch.NeverFetched, Fetch: -1, Request: 1, Time: 4}},
	} {
		_, err := prefetch.Replay(t.Context(), p, slices.Concat(begin, c.rest), prefetch.ReplayOptions{})
		if got, ok := errors.AsType[*prefetch.Violation](err); !ok || *got != c.want {
			t.Errorf("%s: got %#v, want %+v", name, err, c.want)
		}
	}
	var stalls [][3]int64
	cost, err := prefetch.Replay(t.Context(), p, append(begin, fetch(3, 2, free)), prefetch.ReplayOptions{
		MaxExtraSlots: 1, OnStall: func(request int, from, to int64) { stalls = append(stalls, [3]int64{int64(request), from, to}) },
	})
	if err != nil || cost.Stall != 4 || cost.Elapsed != 8 || cost.ExtraSlots != 1 || !slices.Equal(cost.DiskFetches, []int64{2, 1}) ||
		!slices.Equal(stalls, [][3]int64{{0, 0, 3}, {2, 5, 6}}) {
		t.Errorf("with an extra slot: %+v, stalls %v, %v", cost, stalls, err)
	}
}

// tick replays one time unit at a time, as the model is worded. It returns -1 for a faulty schedule.
func tick(p *prefetch.Problem, s prefetch.Schedule) (elapsed int64) {
	cached, flying := map[int32]bool{}, map[int32]prefetch.Fetch{}
	for _, block := range p.InitialCache() {
		cached[block] = true
	}
	requests := p.Requests()
	for now := range int64(400) {
		for disk, f := range flying {
			if f.Start+p.FetchTime() == now {
				cached[f.Block] = true
				delete(flying, disk)
			}
		}
		for ; len(s) > 0 && s[0].Start == now; s = s[1:] {
			f := s[0]
			if _, busy := flying[p.Disks()[f.Block]]; busy || cached[f.Block] || f.Evict != free && !cached[f.Evict] {
				return -1
			}
			delete(cached, f.Evict)
			if flying[p.Disks()[f.Block]] = f; int64(len(cached)+len(flying)) > p.CacheSize() {
				return -1
			}
		}
		if len(requests) > 0 && cached[requests[0]] {
			requests, elapsed = requests[1:], now+1
		}
	}
	if len(requests)+len(s) > 0 {
		return -1
	}
	return elapsed
}

func TestReplayAgreesWithAUnitStepSimulation(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	valid := 0
	for i := range 3000 {
		in := prefetchtest.Random(rng, 1+i%3)
		p, s := prefetchtest.Problem(t, in), prefetchtest.Solve(t, aggressive.Solve, in).Schedule
		if len(s) > 0 {
			switch j := rng.IntN(len(s)); rng.IntN(4) {
			case 0:
				s[j].Start += rng.Int64N(5) - 2
			case 1:
				s[j].Evict = rng.Int32N(int32(p.BlockCount())+1) - 1
			case 2:
				s[j].Block = rng.Int32N(int32(p.BlockCount()))
			case 3:
				for delay := rng.Int64N(4); j < len(s); j++ {
					s[j].Start += delay
				}
			}
		}
		cost, err := prefetch.Replay(t.Context(), p, s, prefetch.ReplayOptions{})
		if want := tick(p, s); (err != nil) != (want < 0) || err == nil && cost.Elapsed != want {
			t.Fatalf("%+v, %v: replay gives %+v, %v; the simulation %d", in, s, cost, err, want)
		}
		if err == nil {
			valid++
		}
	}
	if valid < 500 || valid > 2500 {
		t.Errorf("%d of 3000 schedules are valid, so one side is barely tested", valid)
	}
}

func TestNewResultRefusesWhatASolverGotWrong(t *testing.T) {
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{0}, CacheSize: 1, FetchTime: 3})
	if _, err := prefetch.NewResult(t.Context(), p, "test", nil, prefetch.Bound{}, 0); err == nil {
		t.Error("a faulty schedule became a result")
	}
	if _, err := prefetch.NewResult(t.Context(), p, "test", prefetch.Schedule{fetch(0, 0, free)}, prefetch.Bound{Stall: 4}, 0); err == nil {
		t.Error("a bound above the stall became a result")
	}
}

func TestReplayGivesEachFetchItsEndAndItsWait(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	for i := range 1000 {
		in := prefetchtest.Random(rng, 1+i%3)
		p, s := prefetchtest.Problem(t, in), prefetchtest.Solve(t, aggressive.Solve, in).Schedule
		var got [][2]int64
		waits := map[[2]int64]int64{} // By block and end.
		cost, err := prefetch.Replay(t.Context(), p, s, prefetch.ReplayOptions{
			OnStall: func(request int, from, to int64) { waits[[2]int64{int64(p.Requests()[request]), to}] = to - from },
			OnFetch: func(fetch int, end, wait int64) {
				if fetch != len(got) {
					t.Fatalf("%+v: fetch %d is reported after %d others", in, fetch, len(got))
				}
				got = append(got, [2]int64{end, wait})
			},
		})
		var want [][2]int64
		busy := make([]int64, p.DiskCount())
		for _, f := range s {
			end := f.Start + in.FetchTime
			want = append(want, [2]int64{end, waits[[2]int64{int64(f.Block), end}]})
			busy[p.Disks()[f.Block]] += in.FetchTime
		}
		if err != nil || !slices.Equal(got, want) || !slices.Equal(cost.DiskBusyTimes, busy) || cost.Service != int64(len(in.Requests)) {
			t.Fatalf("%+v: got %v, %+v, %v; want %v and busy times %v", in, got, cost, err, want, busy)
		}
	}
}

func TestReplayGradesGuesses(t *testing.T) {
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{0, 1, 0, 2}, CacheSize: 3, FetchTime: 2, InitialCache: []int64{7}})
	wider, err := p.WithUnrequested([]prefetch.Unrequested{{ID: 9}})
	const guess = 4
	if _, leaked := p.Block(9); err != nil || leaked || wider.ID(guess) != 9 || wider.ID(3) != 7 {
		t.Fatalf("%+v, %v", wider, err)
	}
	// Block 2 is evicted before its request, and the guess never has one.
	s := prefetch.Schedule{fetch(0, 1, free), fetch(2, 2, free), fetch(4, 0, 2), fetch(6, guess, 3), fetch(8, 2, 1)}
	var uses [][2]int64
	cost, err := prefetch.Replay(t.Context(), wider, s, prefetch.ReplayOptions{OnUse: func(fetch int, at int64) { uses = append(uses, [2]int64{int64(fetch), at}) }})
	if err != nil || cost.WastedFetches != 2 || cost.LateFetches != 2 || !slices.Equal(uses, [][2]int64{{2, 6}, {0, 7}, {4, 10}}) {
		t.Errorf("%+v, uses %v, %v", cost, uses, err)
	}
	if _, err := prefetch.Replay(t.Context(), p, s, prefetch.ReplayOptions{}); !errors.As(err, new(*prefetch.Violation)) {
		t.Errorf("without the added block: %v", err)
	}
}
