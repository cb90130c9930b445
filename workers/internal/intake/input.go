package intake

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// Input is an instance that has been read. It gives a problem for any setting, all sharing its trace.
type Input struct {
	// Bytes is the memory set aside for it.
	Bytes int64

	head     *pb.Instance     // The instance without its lists.
	lists    *pb.RequestChunk // Its lists but the requests and the steps.
	warnings []string         // Those of its stored trace.
	// The dimensions: requests and their blocks after the warm-up, blocks in it, and devices.
	requests, blocks, warmupBlocks, deviceCount int

	// The unit model has the first two, real units the third, and an outline, which gives sizes but no problem, none.
	warmup, trace *prefetch.Trace
	workload      *workload
}

// Setting is what a comparison varies.
type Setting struct {
	// CacheSize counts blocks. In real units CacheBytes stands in its place, unless it is 0.
	CacheSize, CacheBytes int64
	DiskCount             int
	// Bandwidth, unless it is 0, replaces that of every disk in real units.
	Bandwidth int64
	// FetchTime is for the unit model.
	FetchTime int64
}

// Own returns the instance's own setting.
func (in *Input) Own() Setting {
	s := Setting{
		CacheSize: in.head.GetCacheSize(), CacheBytes: in.head.GetCacheBytes(), FetchTime: in.head.GetFetchTime(),
		DiskCount: int(in.head.GetDiskCount()),
	}
	switch {
	case s.DiskCount > 0:
	case len(in.head.GetDisks()) > 1:
		s.DiskCount = len(in.head.GetDisks())
	case in.head.GetLayout().GetKind() == pb.LayoutKind_LAYOUT_KIND_DEVICE && in.deviceCount > 0:
		s.DiskCount = in.deviceCount
	default:
		s.DiskCount = 1
	}
	return s
}

// InRealUnits reports whether the instance is in real units, and not in the unit model.
func (in *Input) InRealUnits() bool { return in.workload != nil }

// IsOutline reports whether the input has its dimensions alone, and gives no problem.
func (in *Input) IsOutline() bool { return in.trace == nil && in.workload == nil }

// RequestCount returns the number of requests after the warm-up, over all rounds.
func (in *Input) RequestCount() int64 { return int64(in.requests) }

// BlockCount returns the number of blocks that those requests name.
func (in *Input) BlockCount() int64 { return int64(in.blocks) }

// StepCount returns the number of steps in real units, and 0 in the unit model.
func (in *Input) StepCount() int64 {
	if in.InRealUnits() {
		return int64(len(in.workload.trace.Durations()))
	}
	return 0
}

// ServiceTime returns the time that serving the requests takes, whatever the schedule.
func (in *Input) ServiceTime() int64 {
	if in.InRealUnits() {
		return in.workload.trace.ServiceTime()
	}
	return int64(in.requests)
}

// CacheRange returns the least cache that works, and one that holds every block. They count blocks if inBlocks is set, and
// else bytes.
func (in *Input) CacheRange() (least, all int64, inBlocks bool) {
	w := in.workload
	if w == nil {
		initial := len(in.lists.GetInitialCache())
		return int64(max(initial, 1)), int64(in.blocks + in.warmupBlocks + initial), true
	}
	for _, b := range w.trace.Blocks() {
		all += b.Size
	}
	if least = w.trace.LeastCacheBytes(); w.blockSize > 0 {
		return max(least/w.blockSize, 1), all / w.blockSize, true
	}
	return least, all, false
}

// Check makes the problem of a setting, and only says what is wrong with it. An outline passes.
func (in *Input) Check(ctx context.Context, s Setting) (err error) {
	if in.InRealUnits() {
		_, err = in.Real(s)
	} else if !in.IsOutline() {
		_, err = in.Unit(ctx, s)
	}
	return err
}

// UnlimitedTime returns the least elapsed time with a setting's disks and unlimited memory.
func (in *Input) UnlimitedTime(ctx context.Context, s Setting) (int64, error) {
	s.CacheSize, s.CacheBytes = math.MaxInt64, 0
	if !in.InRealUnits() {
		p, err := in.Unit(ctx, s)
		if err != nil {
			return 0, err
		}
		return in.ServiceTime() + prefetch.ColdBound(p).Stall, nil // With room for all, only first requests wait.
	}
	if in.workload.blockSize == 0 {
		s.CacheBytes = math.MaxInt64
	}
	p, err := in.Real(s)
	if err != nil {
		return 0, err
	}
	return p.UnlimitedTime(), nil
}

// Warnings says what the caller may not have meant, whatever the setting.
func (in *Input) Warnings() []string {
	warnings := slices.Clone(in.warnings)
	if w := in.workload; w != nil && w.changes == 0 {
		if slices.ContainsFunc(in.head.GetDisks(), func(d *pb.Disk) bool { return d.GetWriteBandwidth() != 0 }) {
			warnings = append(warnings, "write_bandwidth (--write-bandwidth) has no effect, as no step changes a block")
		}
		if slices.ContainsFunc(in.head.GetDisks(), (*pb.Disk).GetDuplex) {
			warnings = append(warnings, "duplex (--duplex) has no effect, as no step changes a block")
		}
	}
	return append(warnings, in.overruledWarnings()...)
}

// checkTable makes sure that every id can index the lists of the block table.
func (in *Input) checkTable(ids ...[]int64) error {
	for field, length := range instance.BlockLists(in.lists) {
		for _, list := range ids {
			if i := slices.IndexFunc(list, func(id int64) bool { return id < 0 || id >= int64(length) }); i >= 0 {
				return solver.Invalid(field, fmt.Sprintf("%d entries long", length),
					"entry i belongs to id i, and id %d has none; number the blocks from 0", list[i])
			}
		}
	}
	devices := in.lists.GetBlocks().GetDevices()
	if i := slices.IndexFunc(devices, func(device int32) bool { return device < 0 }); i >= 0 {
		return solver.Invalid(fmt.Sprintf("blocks.devices[%d]", i), devices[i], "it must be at least 0")
	}
	return nil
}

// tableLength returns the length of the block table's shortest list that is not empty. With none, every id fits.
func (in *Input) tableLength() int {
	length := math.MaxInt
	for _, n := range instance.BlockLists(in.lists) {
		length = min(length, n)
	}
	return length
}

// Names returns the name of each block id, or nil.
func (in *Input) Names() []string { return in.lists.GetBlocks().GetNames() }

// Label returns what messages call the block with the given id.
func (in *Input) Label(id int64) string {
	if name, ok := entry(in.Names(), id); ok {
		return fmt.Sprintf("%q", name)
	}
	return fmt.Sprint(id)
}

// entry returns a block's entry in a list of the block table, if it has one.
func entry[T any](list []T, id int64) (value T, ok bool) {
	if id < 0 || id >= int64(len(list)) {
		return value, false
	}
	return list[id], true
}
