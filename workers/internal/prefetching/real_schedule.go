package prefetching

import (
	"context"
	"slices"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/workers/internal/intake"
)

// realScheduleBytes is the memory of an action, of its use time and of the wait behind it.
const realScheduleBytes = 16 + 8 + 8

var actions = [...]pb.Action{
	realunits.Fetch: pb.Action_ACTION_FETCH, realunits.Allocate: pb.Action_ACTION_ALLOCATE,
	realunits.Write: pb.Action_ACTION_WRITE, realunits.Drop: pb.Action_ACTION_DROP,
}

var bottlenecks = [...]pb.Bottleneck{
	realunits.NoBottleneck: pb.Bottleneck_BOTTLENECK_NONE, realunits.Bandwidth: pb.Bottleneck_BOTTLENECK_BANDWIDTH,
	realunits.Latency: pb.Bottleneck_BOTTLENECK_LATENCY, realunits.Room: pb.Bottleneck_BOTTLENECK_ROOM,
}

// realSchedule is a valid schedule in real units, with what it takes to name its blocks.
type realSchedule struct {
	input   *intake.Input
	problem *realunits.Problem
	actions realunits.Schedule
	added   []int64 // The ids of the problem's last blocks, which the solver added.
}

func (s *realSchedule) replay(ctx context.Context, opts realunits.ReplayOptions) (realunits.Cost, error) {
	opts.AllowUnrequested = true
	return realunits.Replay(ctx, s.problem, s.actions, opts)
}

// details says what the schedule moves and holds in a setting, and what limits it.
func (s *realSchedule) details(ctx context.Context, at intake.Setting, c realunits.Cost) (*pb.RealUnitsDetails, error) {
	bottleneck, err := realunits.FindBottleneck(ctx, s.problem, s.actions)
	bytes, unlimited := s.input.KnownBytes, s.problem.UnlimitedTime()
	return &pb.RealUnitsDetails{
		StepCount: s.input.StepCount(), CacheBytes: s.input.Shown(at).CacheBytes, PeakBytes: bytes(c.PeakBytes),
		BytesRead: bytes(c.BytesRead), BytesWritten: bytes(c.BytesWritten), WriteCount: c.Writes,
		UnlimitedElapsedTime: unlimited, Slowdown: float64(c.Elapsed-unlimited) / float64(unlimited), Bottleneck: bottlenecks[bottleneck],
	}, err
}

// origin returns the caller's id for a block, and its round.
func (s *realSchedule) origin(block int32) (id int64, round int) {
	if i := int(block) - (len(s.problem.Blocks()) - len(s.added)); i >= 0 {
		return s.added[i], 0
	}
	block, round = s.problem.Origin(block)
	return s.input.ID(block), round
}

// stream replays the schedule to learn what came of each action, and again to send them.
func (s *realSchedule) stream(ctx context.Context, send func(*pb.ScheduleChunk) error) error {
	useTimes, waits, err := s.outcomes(ctx)
	if err != nil {
		return err
	}
	return sendSchedule(ctx, len(s.actions), s.input.Names(), send, func(ctx context.Context, out *scheduleSender) error {
		_, err := s.replay(ctx, realunits.ReplayOptions{OnAction: func(e realunits.Event) {
			id, round := s.origin(e.Block)
			row := out.begin(id, e.Disk, useTimes[e.Index])
			row.Action, row.Round, row.Start, row.End = actions[e.Kind], int32(round), e.Start, e.End
			row.StallTime, row.AfterStep, row.HeldBytes = waits[e.Index], int64(e.AfterStep), e.HeldBytes
			out.end(row)
		}})
		return err
	})
}

// outcomes returns, by action, when the block that it brought was first used, and how long a step waited for it.
func (s *realSchedule) outcomes(ctx context.Context) (useTimes, waits []int64, _ error) {
	p := s.problem
	useTimes, waits = slices.Repeat([]int64{unused}, len(s.actions)), make([]int64, len(s.actions))
	bringer := slices.Repeat([]int{-1}, len(p.Blocks())) // By block: the action that brought it, until it is used.
	_, err := s.replay(ctx, realunits.ReplayOptions{
		OnAction: func(e realunits.Event) {
			if e.Kind == realunits.Fetch || e.Kind == realunits.Allocate {
				bringer[e.Block] = e.Index
			}
		},
		OnStep: func(e realunits.StepEvent) {
			if e.Awaited >= 0 {
				waits[e.Awaited] = e.Begin - e.Turn
			}
			for _, block := range p.Uses()[p.Starts()[e.Step]:p.Starts()[e.Step+1]] {
				if action := bringer[block]; action >= 0 {
					useTimes[action], bringer[block] = e.Begin, -1
				}
			}
		},
	})
	return useTimes, waits, err
}
