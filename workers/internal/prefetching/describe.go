package prefetching

import (
	"context"

	"google.golang.org/protobuf/proto"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
)

const (
	maxTimelineBuckets = 2000
	maxTimelineDisks   = 32
)

var stopReasons = map[prefetch.StopReason]pb.StopReason{
	prefetch.Completed: pb.StopReason_STOP_REASON_COMPLETED,
	prefetch.TimeLimit: pb.StopReason_STOP_REASON_TIME_LIMIT,
	prefetch.Tolerance: pb.StopReason_STOP_REASON_TOLERANCE,
	prefetch.WorkLimit: pb.StopReason_STOP_REASON_WORK_LIMIT,
}

// describe puts a result's figures into a response.
func describe(out *pb.SolveResponse, p *prefetch.Problem, r *prefetch.Result) {
	out.RequestCount, out.CacheSize, out.FetchTime = int64(len(p.Requests())), p.CacheSize(), p.FetchTime()
	out.StallTime, out.ElapsedTime, out.FetchCount, out.ExtraSlots = r.Stall, r.Elapsed, int64(r.Fetches), int32(r.ExtraSlots)
	out.LowerBound, out.BoundSource, out.Gap = r.Bound.Stall, r.Bound.Source, r.Gap()
	out.Method, out.StopReason, out.FewestFetches = r.Method, stopReasons[r.StopReason], r.FewestFetches
	if r.ProvedFactor > 0 {
		out.ProvedFactor = proto.Float64(r.ProvedFactor)
	}
	switch {
	case r.Optimal():
		out.Verdict, out.ProvedFactor = pb.Verdict_VERDICT_OPTIMAL, proto.Float64(1)
	case r.ExtraSlots > 0:
		out.Verdict = pb.Verdict_VERDICT_EXTRA_SLOTS
	default:
		out.Verdict = pb.Verdict_VERDICT_FEASIBLE
	}
	out.TotalServiceTime = r.Service
	for disk, busy := range r.DiskBusyTimes {
		out.Disks = append(out.Disks, &pb.DiskUsage{
			FetchCount: r.DiskFetches[disk], BusyTime: busy, Utilization: min(1, float64(busy)/float64(r.Elapsed)),
		})
	}
	for block, first := range p.First() {
		if int(first) < len(p.Requests()) {
			out.BlockCount++
			out.Disks[p.Disks()[block]].BlockCount++
		}
	}
}

// timeline sums a result's stalls and fetches over at most the given number of equal spans.
func timeline(ctx context.Context, p *prefetch.Problem, r *prefetch.Result, buckets int64) (*pb.Timeline, error) {
	width := (r.Elapsed + buckets - 1) / buckets
	buckets = (r.Elapsed + width - 1) / width
	spread := func(sums []int64, from, to int64) {
		for to = min(to, r.Elapsed); from < to; {
			bucket := from / width
			end := min(to, (bucket+1)*width)
			sums[bucket] += end - from
			from = end
		}
	}
	out := &pb.Timeline{BucketTime: width, StallTimes: make([]int64, buckets)}
	for range min(p.DiskCount(), maxTimelineDisks) {
		out.Disks = append(out.Disks, &pb.DiskTimeline{BusyTimes: make([]int64, buckets)})
	}
	_, err := prefetch.Replay(ctx, p, r.Schedule, prefetch.ReplayOptions{
		MaxExtraSlots: r.ExtraSlots, OnStall: func(_ int, from, to int64) { spread(out.StallTimes, from, to) },
		OnFetch: func(fetch int, end, _ int64) {
			f := r.Schedule[fetch]
			if disk := p.Disks()[f.Block]; disk < maxTimelineDisks {
				spread(out.Disks[disk].BusyTimes, f.Start, end)
			}
		},
	})
	return out, err
}
