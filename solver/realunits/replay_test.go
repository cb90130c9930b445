package realunits_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/realtest"
	"github.com/ioplan/ioplan/solver/realunits"
)

const a, b, c, unused = 0, 1, 2, 3

const fetch, write, drop, allocate = realunits.Fetch, realunits.Write, realunits.Drop, realunits.Allocate

// story has room for two blocks. A transfer is busy for 2 ns and completes 1 ns later. Its steps take 4 ns each: they update
// a, read a, read b and create the temporary c, and read a.
func story() realtest.Case {
	return realtest.Case{
		Workload: realunits.Workload{
			Blocks:    []realunits.Block{{Size: 2}, {Size: 2}, {Size: 2, Temporary: true}, {Size: 2}},
			Durations: []int64{4, 4, 4, 4}, UseCounts: []int32{1, 1, 2, 1},
			Uses: []int32{a, a, b, c, a}, Accesses: []realunits.Access{realunits.Update, realunits.Read, realunits.Read, realunits.Create, realunits.Read},
		},
		CacheBytes: 4, Disks: []realunits.Disk{{Bandwidth: 1e9, Latency: 1}},
	}
}

func at(start int64, kind realunits.Kind, block int32) realunits.Action {
	return realunits.Action{Start: start, Block: block, Kind: kind}
}

func told() realunits.Schedule {
	return realunits.Schedule{at(0, fetch, a), at(2, fetch, b), at(7, write, a), at(11, drop, a), at(11, allocate, c), at(15, drop, c), at(15, fetch, a)}
}

func TestReplayMeasures(t *testing.T) {
	var (
		ends, after, begins []int64
		awaited             []int
	)
	cost, err := realunits.Replay(t.Context(), story().Problem(), told(), realunits.ReplayOptions{
		OnAction: func(e realunits.Event) { ends, after = append(ends, e.End), append(after, int64(e.AfterStep)) },
		OnStep:   func(e realunits.StepEvent) { begins, awaited = append(begins, e.Begin), append(awaited, e.Awaited) },
	})
	if err != nil {
		t.Fatal(err)
	}
	traffic := realunits.Traffic{Fetches: 3, Writes: 1, BytesRead: 6, BytesWritten: 2, ReadTime: 6, WriteTime: 2}
	if cost.Elapsed != 22 || cost.Stall != 6 || cost.Traffic != traffic || cost.PeakBytes != 4 || cost.LateFetches != 2 || cost.WastedFetches != 0 {
		t.Errorf("cost %+v", cost)
	}
	if !slices.Equal(ends, []int64{3, 5, 10, 11, 11, 15, 18}) || !slices.Equal(after, []int64{0, 0, 1, 2, 2, 3, 3}) ||
		!slices.Equal(begins, []int64{3, 7, 11, 18}) || !slices.Equal(awaited, []int{0, -1, -1, 6}) {
		t.Errorf("ends %v after steps %v; steps begin at %v, having awaited %v", ends, after, begins, awaited)
	}
}

func TestReplayNamesTheBrokenRule(t *testing.T) {
	for _, test := range []struct {
		after  int // The actions of the story that come first.
		action realunits.Action
		want   realunits.Rule
	}{
		{0, at(-1, fetch, a), realunits.StartOutOfRange},
		{2, at(1, allocate, c), realunits.OutOfOrder},
		{0, at(0, 9, a), realunits.UnknownAction},
		{0, at(0, fetch, 17), realunits.UnknownBlock},
		{0, at(0, fetch, unused), realunits.UnknownBlock},
		{1, at(2, fetch, a), realunits.BlockPresent},
		{1, at(1, fetch, b), realunits.DiskBusy},
		{2, at(2, allocate, c), realunits.CacheFull},
		{1, at(2, drop, a), realunits.BlockAbsent},
		{1, at(2, write, b), realunits.BlockAbsent},
		{0, at(0, allocate, b), realunits.ContentNeeded},
		{2, at(5, write, b), realunits.BlockClean},
		{3, at(9, write, a), realunits.WriteUnderWay},
		{2, at(6, write, a), realunits.BlockInUse},
		{3, at(10, drop, a), realunits.BlockInUse},
		{2, at(11, drop, a), realunits.BlockDirty},
	} {
		_, err := realunits.Replay(t.Context(), story().Problem(), append(told()[:test.after], test.action), realunits.ReplayOptions{})
		want := realunits.Violation{Rule: test.want, Action: test.after, Kind: test.action.Kind, Block: test.action.Block, Time: test.action.Start}
		if v := new(realunits.Violation); !errors.As(err, &v) || v.Rule.String() == "" {
			t.Errorf("%+v: got %v, want a violation", test.action, err)
		} else if want.Step = v.Step; *v != want {
			t.Errorf("%+v: got %+v, want %+v", test.action, *v, want)
		}
	}
	_, err := realunits.Replay(t.Context(), story().Problem(), told()[:6], realunits.ReplayOptions{})
	if v := new(realunits.Violation); !errors.As(err, &v) || *v != (realunits.Violation{Rule: realunits.NeverFetched, Action: -1, Block: a, Step: 3, Time: 15}) {
		t.Errorf("without the last fetch: %v", err)
	}
}

func TestDirectionsTakeTurnsUnlessDuplex(t *testing.T) {
	s := realunits.Schedule{at(0, fetch, a), at(7, write, a), at(7, fetch, b), at(11, drop, a), at(11, allocate, c), at(15, drop, c), at(15, fetch, a)}
	test := story()
	_, err := realunits.Replay(t.Context(), test.Problem(), s, realunits.ReplayOptions{})
	if v := new(realunits.Violation); !errors.As(err, &v) || v.Rule != realunits.DiskBusy {
		t.Errorf("half duplex: %v", err)
	}
	test.Disks[0].Duplex = true
	if _, err := realunits.Replay(t.Context(), test.Problem(), s, realunits.ReplayOptions{}); err != nil {
		t.Errorf("duplex: %v", err)
	}
}

func TestAChangeWaitsForTheWriteOfItsBlock(t *testing.T) {
	test := story()
	test.Accesses[1], test.CacheBytes = realunits.Update, 8
	s := realunits.Schedule{at(0, fetch, a), at(2, fetch, b), at(2, allocate, c), at(4, fetch, unused), at(7, write, a)}
	cost, err := realunits.Replay(t.Context(), test.Problem(), s, realunits.ReplayOptions{AllowUnrequested: true})
	if err != nil || cost.Stall != 6 || cost.WastedFetches != 1 {
		t.Errorf("got %+v, %v", cost, err)
	}
}

func TestBottlenecks(t *testing.T) {
	// Three blocks are read in turn, in steps of 10, 1 and 1 ns.
	for _, test := range []struct {
		disk   realunits.Disk
		cached []int32
		cache  int64
		s      realunits.Schedule
		want   realunits.Bottleneck
	}{
		{realunits.Disk{Bandwidth: 1e9}, []int32{a, b, c}, 12, nil, realunits.NoBottleneck},
		{realunits.Disk{Bandwidth: 1e9}, []int32{a}, 8, realunits.Schedule{at(0, fetch, b), at(10, drop, a), at(10, fetch, c)}, realunits.Room},
		{realunits.Disk{Bandwidth: 1e8}, []int32{a}, 12, realunits.Schedule{at(0, fetch, b), at(40, fetch, c)}, realunits.Bandwidth},
		{realunits.Disk{Bandwidth: 1e9, Latency: 50}, []int32{a}, 12, realunits.Schedule{at(0, fetch, b), at(4, fetch, c)}, realunits.Latency},
	} {
		w := realunits.Workload{Blocks: slices.Repeat([]realunits.Block{{Size: 4}}, 3), Cached: test.cached, Uses: []int32{a, b, c}, Durations: []int64{10, 1, 1}}
		p := realtest.Case{Workload: w, CacheBytes: test.cache, Disks: []realunits.Disk{test.disk}}.Problem()
		if got, err := realunits.FindBottleneck(t.Context(), p, test.s); err != nil || got != test.want {
			t.Errorf("%+v: got %d, %v", test, got, err)
		}
	}
}
