package intake

import (
	"context"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/lru"
	"github.com/ioplan/ioplan/workers/internal/pool"
)

// unitSink takes the requests of the unit model.
type unitSink struct {
	task         *pool.Task
	head         *pb.Instance
	estimate     Estimator
	warmup, rest prefetch.TraceBuilder
}

func (u *unitSink) reserve(requests int64, _ *pb.RequestChunk) (int64, error) {
	if err := prefetch.CheckLength(requests); err != nil {
		return 0, err
	}
	size := prefetch.Size{
		Requests: int(max(0, requests-u.head.GetWarmupCount())), Blocks: u.rest.BlockCount(),
		CacheSize: u.head.GetCacheSize(), FetchTime: u.head.GetFetchTime(), DiskCount: int(u.head.GetDiskCount()),
	}
	if err := size.Check(); err != nil {
		return 0, err
	}
	if u.estimate != nil {
		size.Blocks, size.DiskCount = max(size.Blocks, 1), max(size.DiskCount, 1)
		if err := u.task.Fits(u.estimate(size)); err != nil {
			return 0, err
		}
	}
	return bytesPerRequest*requests + bytesPerBlock*int64(u.warmup.BlockCount()+u.rest.BlockCount()), nil
}

func (u *unitSink) grow(requests int64) { u.rest.Grow(int(max(0, requests-u.head.GetWarmupCount()))) }

func (u *unitSink) append(ids []int64) error {
	warm := int(min(int64(len(ids)), u.head.GetWarmupCount()-int64(u.warmup.Len())))
	if err := u.warmup.Append(ids[:warm]...); err != nil {
		return err
	}
	return u.rest.Append(ids[warm:]...)
}

func (u *unitSink) finish(in *Input) error {
	in.warmup, in.trace = u.warmup.Build(), u.rest.Build()
	in.requests, in.blocks, in.warmupBlocks = in.trace.Len(), len(in.trace.IDs()), len(in.warmup.IDs())
	return in.checkTable(in.warmup.IDs(), in.trace.IDs(), in.lists.GetInitialCache())
}

// Unit returns the problem of an input in the unit model.
func (in *Input) Unit(ctx context.Context, s Setting) (*prefetch.Problem, error) {
	spec := prefetch.Instance{Trace: in.warmup, CacheSize: s.CacheSize, FetchTime: s.FetchTime, InitialCache: in.lists.GetInitialCache()}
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
	spec.Trace, spec.DiskCount, spec.Layout = in.trace, s.DiskCount, layout
	return prefetch.NewProblem(spec)
}

// UnitSize returns about the dimensions that Unit would give, without making the problem.
func (in *Input) UnitSize(s Setting) prefetch.Size {
	cached := min(s.CacheSize, int64(len(in.lists.GetInitialCache())+in.warmupBlocks))
	return prefetch.Size{
		Requests: in.requests, Blocks: in.blocks + int(cached), CacheSize: s.CacheSize, FetchTime: s.FetchTime, DiskCount: s.DiskCount,
	}
}
