package realunits_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/realtest"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/realunits"
)

func check(test realtest.Case) error {
	trace, err := realunits.NewTrace(test.Workload)
	if err == nil {
		_, err = realunits.NewProblem(realunits.Instance{Trace: trace, CacheBytes: test.CacheBytes, Disks: test.Disks, DiskOf: test.DiskOf})
	}
	return err
}

func TestBadInputNamesItsField(t *testing.T) {
	type input = realtest.Case
	for want, spoil := range map[string]func(*input){
		"steps is empty":                         func(in *input) { in.Durations = nil },
		"steps.durations_ns is 3 entries":        func(in *input) { in.Durations = in.Durations[:3] },
		"steps.durations_ns[1] is -1":            func(in *input) { in.Durations[1] = -1 },
		"the total would overflow":               func(in *input) { in.Durations[0], in.Durations[1] = 1<<53, 1 },
		"steps.accesses is 1 entries":            func(in *input) { in.Accesses = in.Accesses[:1] },
		"steps.accesses[0] is 5":                 func(in *input) { in.Accesses[0] = 5 },
		"steps.request_counts[0] is -1":          func(in *input) { in.UseCounts[0] = -1 },
		"steps.request_counts is 6 in all":       func(in *input) { in.UseCounts[0] = 2 },
		"blocks.sizes[1] is 0":                   func(in *input) { in.Blocks[1].Size = 0 },
		"2^61 bytes":                             func(in *input) { in.Blocks[0].Size = 1 << 60 },
		"requests[2] is 9":                       func(in *input) { in.Uses[2] = 9 },
		"requests[3] is the block of requests":   func(in *input) { in.Uses[3] = b },
		"initial_cache[1] is a block listed":     func(in *input) { in.Cached = []int32{a, a} },
		"repeat_count is -1":                     func(in *input) { in.Rounds = -1 },
		"the least cache that works has 4 bytes": func(in *input) { in.CacheBytes = 3 },
		"cached at the start take 6 bytes":       func(in *input) { in.Cached = []int32{a, b, c} },
		"blocks.disks[1] is 1":                   func(in *input) { in.DiskOf = []int32{0, 1, 0, 0} },
		"disks is 0 long":                        func(in *input) { in.Disks = nil },
		"disks[0].bandwidth is unset":            func(in *input) { in.Disks[0] = realunits.Disk{} },
		"disks[0].latency_ns is -1":              func(in *input) { in.Disks[0].Latency = -1 },
		"disks[0] is too slow":                   func(in *input) { in.Blocks[0].Size, in.CacheBytes, in.Disks[0].Bandwidth = 1<<58, 1<<60, 1 },
	} {
		test := story()
		spoil(&test)
		if err := check(test); !errors.As(err, new(*solver.InputError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	test := story()
	test.Rounds = 50_000_000
	if err := check(test); !errors.As(err, new(*solver.LimitError)) {
		t.Errorf("too many rounds: %v", err)
	}
}

func TestBusyTimeRoundsUpPast64Bits(t *testing.T) {
	d := realunits.Disk{Bandwidth: 3e9, WriteBandwidth: math.MaxInt64, Overhead: 5}
	if read, write := d.ReadTime(1e12), d.WriteTime(1e12); read != 333_333_333_339 || write != 114 {
		t.Errorf("%d to read and %d to write", read, write)
	}
}

func TestRoundsRenewTemporaryBlocks(t *testing.T) {
	test := story()
	test.Rounds, test.Durations[0] = 3, 0
	p := test.Problem()
	if want := []int32{a, a, b, c, a, a, a, b, 4, a, a, a, b, 5, a}; !slices.Equal(p.Uses(), want) || p.ServiceTime() != 39 {
		t.Errorf("uses %v in %d ns", p.Uses(), p.ServiceTime())
	}
	for block := range int32(len(p.Blocks())) {
		if back, ok := p.InRound(p.Origin(block)); !ok || back != block {
			t.Errorf("block %d comes back as %d", block, back)
		}
	}
	for _, absent := range [][2]int{{a, 1}, {c, 3}, {c, -1}, {unused, 1}} {
		if block, ok := p.InRound(int32(absent[0]), absent[1]); ok {
			t.Errorf("%v is block %d", absent, block)
		}
	}
	if p.PeakBytes() != 6 || p.LeastCacheBytes() != 4 || p.UnlimitedTime() != 42 {
		t.Errorf("peak %d, least cache %d, unlimited %d", p.PeakBytes(), p.LeastCacheBytes(), p.UnlimitedTime())
	}
}
