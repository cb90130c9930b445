package prefetching

import (
	"context"
	"log/slog"
	"math"
	"time"
	"unsafe"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/lru"
	"github.com/ioplan/ioplan/workers/internal/pool"
	"github.com/ioplan/ioplan/workers/internal/solvers"
)

// PlanSolve reads and checks a request, and says how to answer it.
func PlanSolve(ctx context.Context, t Call, request *pb.SolveRequest) (pool.Work, error) {
	entry, err := solvers.Find("solver", request.GetSolver(), pb.Feature_FEATURE_UNIT_MODEL)
	if err != nil {
		return pool.Work{}, err
	}
	s := solve{
		logger: t.Pool.Logger, entry: entry, options: request.GetOptions(), timelineBuckets: request.GetTimelineBuckets(),
		keepSchedule: !request.GetOmitSchedule(), withLRU: request.GetCompareWithLru(),
	}
	if err := checkOptions(s.options, s.timelineBuckets); err != nil {
		return pool.Work{}, err
	}
	read := t.readOrOutline
	if entry.Check != nil {
		read = t.readInstance
	}
	if s.input, err = read(ctx, request.GetInstance(), s.memory); err != nil {
		return pool.Work{}, err
	}
	if err := checkBundleSize(s.options, s.input.diskCount()); err != nil {
		return pool.Work{}, err
	}
	if s.input.trace == nil {
		return pool.Work{Memory: s.memory(s.input.size(request.GetInstance().GetCacheSize(), s.input.diskCount())), NeedsCLP: entry.NeedsCLP()}, nil
	}
	p, err := s.input.ownProblem(ctx)
	if err != nil {
		return pool.Work{}, err
	}
	if entry.Check != nil {
		if err := entry.Check(p, s.options); err != nil {
			return pool.Work{}, err
		}
	}
	if !t.Anywhere {
		if err := entry.MissingTool(); err != nil {
			return pool.Work{}, err
		}
	}
	w := pool.Work{Memory: s.memory(p.Size()), NeedsCLP: entry.NeedsCLP()}
	if p.DiskCount() > 1 {
		w.MaxThreads = entry.Threads
	}
	w.Run = func(ctx context.Context, t pool.Turn) (*pool.Output, error) { return s.run(ctx, t, p) }
	return w, nil
}

// checkOptions checks what can be checked without the instance.
func checkOptions(o *pb.SolveOptions, timelineBuckets int32) error {
	switch epsilon, limit := o.GetEpsilon(), o.GetTimeLimit(); {
	case !(epsilon >= 0) || math.IsInf(epsilon, 0):
		return solver.Invalid("options.epsilon", epsilon, "it must be a finite number, at least 0")
	case limit != nil && (!limit.IsValid() || limit.AsDuration() < 0):
		return solver.Invalid("options.time_limit", limit.AsDuration(), "it must be a duration such as 30s, and not negative")
	case o.GetWindow() < 0:
		return solver.Invalid("options.window", o.GetWindow(), "it must be at least 1, or unset")
	case o.GetHorizon() < 0:
		return solver.Invalid("options.horizon", o.GetHorizon(), "it must be at least 0")
	case timelineBuckets < 0 || timelineBuckets > maxTimelineBuckets:
		return solver.Invalid("timeline_buckets", timelineBuckets, "it must be from 0 to %d", maxTimelineBuckets)
	}
	return nil
}

func checkBundleSize(o *pb.SolveOptions, diskCount int) error {
	if o != nil && o.BundleSize != nil && (o.GetBundleSize() < 1 || int(o.GetBundleSize()) > diskCount) {
		return solver.Invalid("options.bundle_size", o.GetBundleSize(), "it must be from 1 to disk_count, which is %d", diskCount)
	}
	return nil
}

// solve is one solver with its settings, ready for a problem of its input.
type solve struct {
	logger          *slog.Logger
	input           *input
	entry           *solvers.Entry
	options         *pb.SolveOptions
	timelineBuckets int32
	keepSchedule    bool
	withLRU         bool
}

func (s *solve) memory(size prefetch.Size) int64 {
	bytes := s.entry.Memory(size, s.options)
	if s.withLRU {
		bytes = max(bytes, lru.Memory(size))
	}
	return bytes
}

func (s *solve) run(ctx context.Context, t pool.Turn, p *prefetch.Problem) (*pool.Output, error) {
	response := &pb.SolveResponse{Solver: s.entry.ID}
	if s.withLRU {
		baseline, err := lru.Solve(ctx, p, prefetch.Options{})
		if err != nil {
			return nil, err
		}
		response.LruStallTime, response.LruFetchCount = proto.Int64(baseline.Stall), int64(baseline.Fetches)
		t.Collect()
	}
	began := time.Now()
	result, err := s.entry.Run(ctx, solvers.Call{
		Problem: p, Options: s.options, Response: response, Report: t.Report, Logger: s.logger,
		Common: prefetch.Options{
			TimeLimit: s.options.GetTimeLimit().AsDuration(), Threads: t.Threads,
			OnProgress: func(p prefetch.Progress) { t.Report(solvers.ProgressMessage(p)) },
		},
	})
	if err != nil {
		return nil, err
	}
	response.Effort = &pb.Effort{
		SolveTime: durationpb.New(time.Since(began)), QueueTime: durationpb.New(t.QueueTime),
		Iterations: result.Iterations, Threads: int32(t.Threads), ReservedBytes: s.input.bytes + t.Memory,
	}
	describe(response, p, result)
	response.Warnings = append(response.Warnings, s.input.idleDiskWarnings(response.GetDisks())...)
	if s.timelineBuckets > 0 {
		if response.Timeline, err = timeline(ctx, p, result, int64(s.timelineBuckets)); err != nil {
			return nil, err
		}
	}
	out := &pool.Output{Response: response}
	if s.keepSchedule {
		out.Schedule = (&scheduleOutput{problem: p, result: result, names: s.input.names}).stream
		out.Bytes = int64(cap(result.Schedule)) * int64(unsafe.Sizeof(prefetch.Fetch{}))
	}
	return out, nil
}
