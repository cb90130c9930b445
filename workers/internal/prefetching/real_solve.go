package prefetching

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/rules"
	"github.com/ioplan/ioplan/workers/internal/intake"
	"github.com/ioplan/ioplan/workers/internal/pool"
	"github.com/ioplan/ioplan/workers/internal/solvers"
)

func (s *solve) realMemory(size realunits.Size) int64 {
	var bytes int64
	if s.entry.RealMemory != nil {
		bytes = s.entry.RealMemory(size) + s.orderMemory(size.Blocks)
	}
	if s.entry.NeedsOrder {
		bytes += size.Memory() // The trace with the blocks that no step uses.
	}
	if s.withLRU {
		bytes = max(bytes, rules.Memory(size))
	}
	return bytes
}

func (s *solve) prepareReal(_ context.Context, at intake.Setting) (_ fillFunc, err error) {
	in := s.input
	if s.entry.NeedsOrder { // It may come upon blocks that no step uses.
		if in, err = in.WithDeclared(); err != nil {
			return nil, err
		}
	}
	p, err := in.Real(at)
	if err != nil {
		return nil, err
	}
	run := s.runReal
	if d, disguised := s.disguise(at); disguised {
		if run, err = s.prepareDisguised(d, p); err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context, t pool.Turn, response *pb.SolveResponse, out *pool.Output) error {
		if s.withLRU {
			baseline, err := rules.LRU(ctx, p)
			if err != nil {
				return err
			}
			response.LruStallTime, response.LruFetchCount = proto.Int64(baseline.Stall), baseline.Fetches
			t.Collect()
		}
		schedule := &realSchedule{input: in, problem: p}
		cost, err := run(ctx, t, response, schedule)
		if err != nil {
			return err
		}
		if err := schedule.describe(ctx, response, at, cost); err != nil {
			return err
		}
		if s.keepSchedule {
			out.Schedule, out.Bytes = schedule.stream, realScheduleBytes*int64(cap(schedule.actions))
		}
		if s.timelineBuckets > 0 {
			response.Timeline, err = schedule.timeline(ctx, cost, s.timelineBuckets)
		}
		return err
	}, nil
}

// realFunc gives a schedule its actions, puts the proof and the effort into the response, and returns the cost.
type realFunc = func(context.Context, pool.Turn, *pb.SolveResponse, *realSchedule) (realunits.Cost, error)

func (s *solve) runReal(ctx context.Context, t pool.Turn, response *pb.SolveResponse, schedule *realSchedule) (realunits.Cost, error) {
	call := solvers.RealCall{
		Problem: schedule.problem, Options: s.options, Threads: t.Threads, Target: s.target, Report: t.Report,
		Extended: func(p *realunits.Problem, added []int64) { schedule.problem, schedule.added = p, added },
	}
	if s.entry.NeedsOrder {
		call.Order = schedule.input.Order()
		schedule.input = call.Order.Input
	}
	began := time.Now()
	r, err := s.entry.RunReal(ctx, call)
	if err != nil {
		return realunits.Cost{}, err
	}
	if len(schedule.added) > 0 && s.input.BlockSize() == 0 {
		response.Warnings = append(response.Warnings, "blocks that the trace never names were read ahead; each was taken to have the size of the one before it")
	}
	response.Effort.SolveTime, schedule.actions = durationpb.New(time.Since(began)), r.Schedule
	describeProof(response, &prefetch.Result{
		Cost:  prefetch.Cost{Stall: r.Stall, Elapsed: r.Elapsed, Service: schedule.problem.ServiceTime()},
		Bound: r.Bound, Method: r.Method, StopReason: r.StopReason, Iterations: r.Iterations,
	})
	return r.Cost, nil
}

// describe puts what the replay measured into a response.
func (s *realSchedule) describe(ctx context.Context, out *pb.SolveResponse, at intake.Setting, c realunits.Cost) (err error) {
	p, bytes := s.problem, s.input.KnownBytes
	out.RequestCount, out.CacheSize = s.input.RequestCount(), s.input.Shown(at).CacheSize
	out.StallTime, out.ElapsedTime, out.TotalServiceTime = c.Stall, c.Elapsed, p.ServiceTime()
	out.FetchCount, out.WastedFetchCount, out.LateFetchCount = c.Fetches, c.WastedFetches, c.LateFetches
	for i, d := range c.Disks {
		busy := d.ReadTime + d.WriteTime
		if p.Disks()[i].Duplex {
			busy = max(d.ReadTime, d.WriteTime)
		}
		out.Disks = append(out.Disks, &pb.DiskUsage{
			FetchCount: d.Fetches, WriteCount: d.Writes, BytesRead: bytes(d.BytesRead), BytesWritten: bytes(d.BytesWritten),
			BusyTime: busy, WriteBusyTime: d.WriteTime, Utilization: share(busy, c.Elapsed),
		})
	}
	countBlocks(out, p.First(), p.DiskOf())
	out.RealUnits, err = s.details(ctx, at, c)
	return err
}
