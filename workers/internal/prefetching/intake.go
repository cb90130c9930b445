package prefetching

import (
	"context"
	"fmt"
	"slices"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// The memory that reading an instance takes, in bytes.
const (
	bytesPerRequest = 8  // Its block, and the next request to that block.
	bytesPerBlock   = 64 // Its id, hash slots, first request and disk; and as much for the tables that were outgrown.
	bytesPerEntry   = instance.EntryBytes

	maxNameBytes = 4096
)

// estimator gives a solver's memory for the dimensions of a problem.
type estimator func(prefetch.Size) int64

// intake reads an instance chunk by chunk, numbering the blocks as they come and setting memory aside first.
type intake struct {
	task Call
	// estimate gives the solver's memory, so that a problem too large for it is refused while it is still arriving.
	// It may be nil.
	estimate estimator

	input        input
	warmup, rest prefetch.TraceBuilder
	listBytes    int64
}

// readInstance reads a whole instance.
func (t Call) readInstance(ctx context.Context, in *pb.Instance, estimate estimator) (*input, error) {
	r, err := t.newIntake(ctx, in, estimate)
	if err != nil {
		return nil, err
	}
	for chunk, err := range t.chunks {
		if err != nil {
			return nil, err
		}
		if len(chunk.GetSchedule()) > 0 {
			return nil, solver.Invalid("chunk.schedule", "set", "only VerifyStream takes a schedule")
		}
		if err := r.add(chunk); err != nil {
			return nil, err
		}
	}
	return r.finish()
}

// newIntake checks what the first message says and reads its lists, and those of its stored trace.
func (t Call) newIntake(ctx context.Context, in *pb.Instance, estimate estimator) (*intake, error) {
	if in == nil {
		return nil, solver.Invalid("instance", "missing", "give at least its requests, cache_size and fetch_time")
	}
	head, lists := instance.Detach(in)
	r := &intake{task: t, estimate: estimate, input: input{head: head, lists: &pb.RequestChunk{}}}
	if err := checkHead(head); err != nil {
		return nil, err
	}
	var stored StoredTrace
	if head.GetTraceId() != "" {
		var err error
		if stored, err = t.openTrace(ctx, head); err != nil {
			return nil, err
		}
		// All at once: loads that grew side by side could fill the memory together, and all fail.
		if err := t.Hold(stored.bytes(head)); err != nil {
			return nil, err
		}
	}
	if err := r.reserve(0); err != nil {
		return nil, err
	}
	r.rest.Grow(int(max(0, max(head.GetRequestCount(), stored.Summary.GetRequestCount())-head.GetWarmupCount())))
	if stored.Chunks != nil {
		for chunk, err := range stored.Chunks {
			if err == nil {
				err = r.append(chunk)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	return r, r.add(lists)
}

func checkHead(head *pb.Instance) error {
	if head.GetRequestCount() < 0 {
		return solver.Invalid("request_count", head.GetRequestCount(), "it must be the number of requests, or unset")
	}
	if head.GetWarmupCount() < 0 {
		return solver.Invalid("warmup_count", head.GetWarmupCount(), "it must be at least 0")
	}
	if err := prefetch.CheckLength(head.GetRequestCount()); err != nil {
		return err
	}
	return checkLayout(head.GetLayout())
}

// add takes a chunk from the caller.
func (r *intake) add(chunk *pb.RequestChunk) error {
	if id := r.input.head.GetTraceId(); id != "" && instance.HasTrace(chunk) {
		return solver.Invalid("trace_id", fmt.Sprintf("%q", id), "a stored trace supplies requests and blocks, so leave both out")
	}
	return r.append(chunk)
}

func (r *intake) append(chunk *pb.RequestChunk) error {
	in, table := &r.input, chunk.GetBlocks()
	for i, name := range table.GetNames() {
		if len(name) == 0 || len(name) > maxNameBytes {
			return solver.Invalid(fmt.Sprintf("blocks.names[%d]", len(in.lists.GetBlocks().GetNames())+i), fmt.Sprintf("%d bytes long", len(name)),
				"a name must have from 1 to %d", maxNameBytes)
		}
	}
	r.listBytes += instance.Memory(chunk)
	if err := r.reserve(len(chunk.GetRequests())); err != nil {
		return err
	}
	rest := instance.ShallowCopy(chunk)
	rest.Requests, rest.Schedule = nil, nil
	instance.Append(in.lists, rest)

	ids := chunk.GetRequests()
	warm := int(min(int64(len(ids)), in.head.GetWarmupCount()-int64(r.warmup.Len())))
	if err := r.warmup.Append(ids[:warm]...); err != nil {
		return err
	}
	return r.rest.Append(ids[warm:]...)
}

// reserve checks the size that the instance has with the given further requests, and sets its memory aside.
func (r *intake) reserve(further int) error {
	head := r.input.head
	requests := max(int64(r.warmup.Len()+r.rest.Len()+further), head.GetRequestCount())
	if err := prefetch.CheckLength(requests); err != nil {
		return err
	}
	size := prefetch.Size{
		Requests: int(max(0, requests-head.GetWarmupCount())), Blocks: r.rest.BlockCount(),
		CacheSize: head.GetCacheSize(), FetchTime: head.GetFetchTime(), DiskCount: int(head.GetDiskCount()),
	}
	if err := size.Check(); err != nil {
		return err
	}
	if r.estimate != nil {
		size.Blocks, size.DiskCount = max(size.Blocks, 1), max(size.DiskCount, 1)
		if err := r.task.Fits(r.estimate(size)); err != nil {
			return err
		}
	}
	return r.task.Hold(bytesPerRequest*requests + bytesPerBlock*int64(r.warmup.BlockCount()+r.rest.BlockCount()) + r.listBytes)
}

// finish checks the instance as a whole.
func (r *intake) finish() (*input, error) {
	in, total := r.input, int64(r.warmup.Len()+r.rest.Len())
	if err := checkCount(in.head, total); err != nil {
		return nil, err
	}
	if err := r.reserve(0); err != nil {
		return nil, err
	}
	in.warmup, in.trace, in.bytes = r.warmup.Build(), r.rest.Build(), r.task.Held()
	in.requests, in.blocks, in.warmupBlocks = in.trace.Len(), len(in.trace.IDs()), len(in.warmup.IDs())
	in.initial, in.diskMap = in.lists.GetInitialCache(), in.lists.GetDiskOfBlock()
	in.names, in.addresses, in.devices = in.lists.GetBlocks().GetNames(), in.lists.GetBlocks().GetAddresses(), in.lists.GetBlocks().GetDevices()
	if len(in.devices) > 0 {
		in.deviceCount = int(slices.Max(in.devices)) + 1
	}
	return &in, in.checkTable()
}

// checkCount checks the total number of requests against what the first message says.
func checkCount(head *pb.Instance, total int64) error {
	switch announced, warmup := head.GetRequestCount(), head.GetWarmupCount(); {
	case announced != 0 && announced != total:
		return solver.Invalid("request_count", announced, "%d requests came; send them all, or correct the count", total)
	case total == 0:
		return solver.Invalid("requests", "empty", "give at least one block id")
	case warmup >= total:
		return solver.Invalid("warmup_count", warmup, "it must be less than the %d requests, so that some are left to solve", total)
	}
	return nil
}
