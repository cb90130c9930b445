package prefetching

import (
	"context"
	"slices"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// unitScheduleBytes is the memory of a fetch and of its use time.
const unitScheduleBytes = 16 + 8

// unitSchedule is a schedule in its compact form, with what it takes to name its blocks.
type unitSchedule struct {
	problem *prefetch.Problem
	result  *prefetch.Result
	names   []string
}

// stream replays the schedule to learn when each fetch is used, and again to send each with its end and the wait behind it.
func (s *unitSchedule) stream(ctx context.Context, send func(*pb.ScheduleChunk) error) error {
	p, schedule := s.problem, s.result.Schedule
	useTimes := slices.Repeat([]int64{unused}, len(schedule))
	opts := prefetch.ReplayOptions{MaxExtraSlots: s.result.ExtraSlots, OnUse: func(fetch int, at int64) { useTimes[fetch] = at }}
	if _, err := prefetch.Replay(ctx, p, schedule, opts); err != nil {
		return err
	}
	held := int64(len(p.InitialCache()))
	return sendSchedule(ctx, len(schedule), s.names, send, func(ctx context.Context, out *scheduleSender) error {
		emit := func(fetch int, end, wait int64) {
			f := schedule[fetch]
			row := out.begin(p.ID(f.Block), p.Disks()[f.Block], useTimes[fetch])
			if f.Evict == prefetch.NoVictim {
				held++
			} else {
				row.evict = p.ID(f.Evict)
				row.Evict, row.EvictName = &row.evict, out.name(row.evict)
			}
			row.Start, row.End, row.StallTime, row.HeldBytes = f.Start, end, wait, held
			out.end(row)
		}
		_, err := prefetch.Replay(ctx, p, schedule, prefetch.ReplayOptions{MaxExtraSlots: s.result.ExtraSlots, OnFetch: emit})
		return err
	})
}
