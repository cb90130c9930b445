package prefetching

import (
	"context"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// scheduleOutput is a schedule in its compact form, with what it takes to name its blocks.
type scheduleOutput struct {
	problem *prefetch.Problem
	result  *prefetch.Result
	names   []string
}

// stream replays the schedule to learn the end of each fetch and the wait behind it, and sends the fetches in chunks.
func (s *scheduleOutput) stream(ctx context.Context, send func(*pb.ScheduleChunk) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	p, schedule := s.problem, s.result.Schedule
	var (
		rows      []fetchRow
		chunk     []*pb.Fetch
		nameBytes int
	)
	emit := func(next int, end, stall int64) {
		if ctx.Err() != nil {
			return
		}
		if len(chunk) == 0 {
			rows = make([]fetchRow, min(instance.MaxFetches, len(schedule)-next))
			chunk = make([]*pb.Fetch, 0, len(rows))
		}
		f := s.fill(&rows[len(chunk)], schedule[next], end, stall)
		chunk, nameBytes = append(chunk, f), nameBytes+instance.NameBytes(f)
		if len(chunk) == len(rows) || nameBytes >= instance.MaxNameBytes {
			if err := send(&pb.ScheduleChunk{Fetches: chunk}); err != nil {
				fail(err)
			}
			chunk, nameBytes = nil, 0
		}
	}
	_, err := prefetch.Replay(ctx, p, schedule, prefetch.ReplayOptions{MaxExtraSlots: s.result.ExtraSlots, OnFetch: emit})
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// fetchRow keeps a message beside its optional fields, so that a chunk takes two allocations.
type fetchRow struct {
	fetch pb.Fetch
	evict int64
	disk  int32
}

func (s *scheduleOutput) fill(row *fetchRow, f prefetch.Fetch, end, stall int64) *pb.Fetch {
	out := &row.fetch
	row.disk = s.problem.Disks()[f.Block]
	out.Start, out.End, out.Disk, out.Block, out.StallTime = f.Start, end, &row.disk, s.problem.ID(f.Block), stall
	if s.names != nil {
		out.BlockName = s.names[out.Block]
	}
	if f.Evict != prefetch.NoVictim {
		row.evict = s.problem.ID(f.Evict)
		out.Evict = &row.evict
		if s.names != nil {
			out.EvictName = s.names[row.evict]
		}
	}
	return out
}
