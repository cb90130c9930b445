package prefetching

import (
	"context"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
)

const (
	maxTimelineBuckets = 2000
	maxTimelineDisks   = 32
)

func checkBuckets(buckets int32) error {
	if buckets < 0 || buckets > maxTimelineBuckets {
		return solver.Invalid("timeline_buckets", buckets, "it must be from 0 to %d", maxTimelineBuckets)
	}
	return nil
}

// timeline sums a schedule over equal spans of time.
type timeline struct {
	*pb.Timeline
	elapsed int64
}

// newTimeline returns an empty timeline with at most the given number of spans.
func newTimeline(elapsed int64, buckets int32, disks int) timeline {
	t := timeline{Timeline: &pb.Timeline{BucketTime: (elapsed + int64(buckets) - 1) / int64(buckets)}, elapsed: elapsed}
	t.StallTimes = t.lane()
	for range min(disks, maxTimelineDisks) {
		t.Disks = append(t.Disks, &pb.DiskTimeline{BusyTimes: t.lane()})
	}
	return t
}

func (t timeline) lane() []int64 {
	return make([]int64, (t.elapsed+t.GetBucketTime()-1)/t.GetBucketTime())
}

// spread adds a stretch of time to the spans that it overlaps.
func (t timeline) spread(lane []int64, from, to int64) {
	for to = min(to, t.elapsed); from < to; {
		bucket := from / t.GetBucketTime()
		end := min(to, (bucket+1)*t.GetBucketTime())
		lane[bucket] += end - from
		from = end
	}
}

// raise lifts the spans that a stretch of time touches to at least a level.
func (t timeline) raise(lane []int64, from, to, level int64) {
	for bucket := from / t.GetBucketTime(); bucket <= min(max(from, to-1)/t.GetBucketTime(), int64(len(lane)-1)); bucket++ {
		lane[bucket] = max(lane[bucket], level)
	}
}

func unitTimeline(ctx context.Context, p *prefetch.Problem, r *prefetch.Result, buckets int32) (*pb.Timeline, error) {
	t := newTimeline(r.Elapsed, buckets, p.DiskCount())
	_, err := prefetch.Replay(ctx, p, r.Schedule, prefetch.ReplayOptions{
		MaxExtraSlots: r.ExtraSlots, OnStall: func(_ int, from, to int64) { t.spread(t.StallTimes, from, to) },
		OnFetch: func(fetch int, end, _ int64) {
			f := r.Schedule[fetch]
			if disk := p.Disks()[f.Block]; disk < maxTimelineDisks {
				t.spread(t.Disks[disk].BusyTimes, f.Start, end)
			}
		},
	})
	return t.Timeline, err
}

func (s *realSchedule) timeline(ctx context.Context, cost realunits.Cost, buckets int32) (*pb.Timeline, error) {
	p := s.problem
	t := newTimeline(cost.Elapsed, buckets, len(p.Disks()))
	for i, disk := range t.GetDisks() {
		if cost.Disks[i].Writes > 0 {
			disk.WriteBusyTimes = t.lane()
		}
	}
	heldBytes := t.lane()
	var held, since int64
	for _, block := range p.Cached() {
		held += p.Blocks()[block].Size
	}
	_, err := s.replay(ctx, realunits.ReplayOptions{
		OnStep: func(e realunits.StepEvent) { t.spread(t.StallTimes, e.Turn, e.Begin) },
		OnAction: func(e realunits.Event) {
			t.raise(heldBytes, since, e.Start, held)
			held, since = e.HeldBytes, e.Start
			switch {
			case e.Disk >= maxTimelineDisks:
			case e.Kind == realunits.Fetch:
				t.spread(t.Disks[e.Disk].BusyTimes, e.Start, e.BusyEnd)
			case e.Kind == realunits.Write:
				t.spread(t.Disks[e.Disk].WriteBusyTimes, e.Start, e.BusyEnd)
			}
		},
	})
	if t.raise(heldBytes, since, cost.Elapsed, held); s.input.KnownBytes(1) > 0 {
		t.HeldBytes = heldBytes
	}
	return t.Timeline, err
}
