package prefetching

import (
	"context"
	"fmt"
	"slices"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/lru"
)

// input is an instance that has been read. It gives a problem for any cache size and disk count, all sharing its trace.
type input struct {
	head *pb.Instance // The instance without its lists.
	// The dimensions: requests and blocks after the warm-up, blocks in it, and devices.
	requests, blocks, warmupBlocks, deviceCount int

	warmup, trace *prefetch.Trace  // Nil in an outline, which gives sizes but no problem.
	lists         *pb.RequestChunk // The lists but the requests, of which the next five are parts.
	initial       []int64
	diskMap       prefetch.DiskMap
	names         []string
	addresses     []int64
	devices       []int32
	bytes         int64 // The memory set aside for all this.
}

// checkTable makes sure that every id can index the lists of the block table.
func (in *input) checkTable() error {
	for _, list := range []struct {
		field  string
		length int
	}{{"blocks.names", len(in.names)}, {"blocks.addresses", len(in.addresses)}, {"blocks.devices", len(in.devices)}} {
		if list.length == 0 {
			continue
		}
		for _, ids := range [][]int64{in.warmup.IDs(), in.trace.IDs(), in.initial} {
			if i := slices.IndexFunc(ids, func(id int64) bool { return id < 0 || id >= int64(list.length) }); i >= 0 {
				return solver.Invalid(list.field, fmt.Sprintf("%d entries long", list.length),
					"entry i belongs to id i, and id %d has none; number the blocks from 0", ids[i])
			}
		}
	}
	if i := slices.IndexFunc(in.devices, func(device int32) bool { return device < 0 }); i >= 0 {
		return solver.Invalid(fmt.Sprintf("blocks.devices[%d]", i), in.devices[i], "it must be at least 0")
	}
	return nil
}

// serviceTime returns the time that serving the requests takes, whatever the schedule.
func (in *input) serviceTime() int64 { return int64(in.requests) }

// diskCount returns the instance's own disk count.
func (in *input) diskCount() int {
	if in.head.GetDiskCount() == 0 && in.head.GetLayout().GetKind() == pb.LayoutKind_LAYOUT_KIND_DEVICE && in.deviceCount > 0 {
		return in.deviceCount
	}
	return max(int(in.head.GetDiskCount()), 1)
}

// ownProblem returns the problem with the instance's own cache size and disk count.
func (in *input) ownProblem(ctx context.Context) (*prefetch.Problem, error) {
	return in.problem(ctx, in.head.GetCacheSize(), in.diskCount())
}

func (in *input) problem(ctx context.Context, cacheSize int64, diskCount int) (*prefetch.Problem, error) {
	spec := prefetch.Instance{Trace: in.warmup, CacheSize: cacheSize, FetchTime: in.head.GetFetchTime(), InitialCache: in.initial}
	if in.warmup.Len() > 0 {
		p, err := prefetch.NewProblem(spec)
		if err != nil {
			return nil, err
		}
		if spec.InitialCache, err = lru.FinalCache(ctx, p); err != nil {
			return nil, err
		}
	}
	layout, err := in.layout()
	if err != nil {
		return nil, err
	}
	spec.Trace, spec.DiskCount, spec.Layout = in.trace, diskCount, layout
	return prefetch.NewProblem(spec)
}

// size returns about the dimensions that problem would give, without making it.
func (in *input) size(cacheSize int64, diskCount int) prefetch.Size {
	cached := min(cacheSize, int64(len(in.initial)+in.warmupBlocks))
	return prefetch.Size{
		Requests: in.requests, Blocks: in.blocks + int(cached),
		CacheSize: cacheSize, FetchTime: in.head.GetFetchTime(), DiskCount: diskCount,
	}
}

// name returns what messages call the block with the given id.
func (in *input) name(id int64) string {
	if id >= 0 && id < int64(len(in.names)) {
		return fmt.Sprintf("%q", in.names[id])
	}
	return fmt.Sprint(id)
}
