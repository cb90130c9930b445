package prefetching

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/internal/instance"
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/workers/internal/pool"
	"github.com/ioplan/ioplan/workers/internal/solvers"
)

const (
	maxCompareRows  = 1000
	defaultRowLimit = 10 * time.Second
	// rowGrace is how long past twice its time limit a solver may take before its row is given up.
	rowGrace = time.Minute
	// maxTimelineValues keeps the timelines of all rows within 2 MiB, at up to eight bytes a value.
	maxTimelineValues = 1 << 18
)

var defaultComparison = []pb.Solver{
	pb.Solver_SOLVER_AUTO, pb.Solver_SOLVER_AGGRESSIVE, pb.Solver_SOLVER_CONSERVATIVE, pb.Solver_SOLVER_BELADY, pb.Solver_SOLVER_LRU,
}

// comparison is a checked CompareRequest.
type comparison struct {
	pool            *pool.Pool
	input           *input
	entries         []*solvers.Entry
	cacheSizes      []int64
	diskCounts      []int32
	options         *pb.SolveOptions
	stallTarget     *int64
	timelineBuckets int32
}

// PlanCompare reads and checks a request, and says how to answer it.
func PlanCompare(ctx context.Context, t Call, request *pb.CompareRequest) (pool.Work, error) {
	c, err := newComparison(t.Pool, request)
	if err != nil {
		return pool.Work{}, err
	}
	given := request.GetInstance()
	if given != nil && (len(request.GetCacheSizes()) > 0 || c.stallTarget != nil) {
		given = instance.ShallowCopy(given)
		given.CacheSize = prefetch.MaxTime // The instance's own does not count, so it need not be valid.
	}
	if c.input, err = t.readOrOutline(ctx, given, nil); err != nil {
		return pool.Work{}, err
	}
	if len(c.diskCounts) == 0 {
		c.diskCounts = []int32{int32(c.input.diskCount())}
	}
	if err := checkBundleSize(c.options, int(slices.Max(c.diskCounts))); err != nil {
		return pool.Work{}, err
	}
	// The least cache and the fewest disks are the hardest on the initial cache and the disk map.
	sizes := slices.Clone(c.cacheSizes)
	if c.stallTarget != nil {
		sizes = append(sizes, c.largestUsefulCache())
	}
	if c.input.trace != nil {
		if _, err := c.input.problem(ctx, slices.Min(sizes), int(slices.Min(c.diskCounts))); err != nil {
			return pool.Work{}, err
		}
	}
	w := pool.Work{Coordinator: true, Run: c.run}
	for _, entry := range c.entries {
		w.NeedsCLP = w.NeedsCLP || entry.NeedsCLP()
		for _, disks := range c.diskCounts {
			for _, size := range sizes {
				w.Memory = max(w.Memory, c.rowMemory(entry, size, disks))
			}
		}
	}
	return w, nil
}

// newComparison checks all of a request but its instance.
func newComparison(p *pool.Pool, request *pb.CompareRequest) (*comparison, error) {
	c := &comparison{
		pool: p, cacheSizes: request.GetCacheSizes(), diskCounts: request.GetDiskCounts(), options: request.GetOptions(),
		stallTarget: request.StallTarget, timelineBuckets: request.GetTimelineBuckets(),
	}
	ids := request.GetSolvers()
	if len(ids) == 0 {
		ids = defaultComparison
	}
	// In floating point, because three long lists could overflow.
	if rows := float64(len(ids)) * float64(max(len(c.cacheSizes), 1)) * float64(max(len(c.diskCounts), 1)); rows > maxCompareRows {
		return nil, &solver.LimitError{
			What: "the number of rows", Size: int64(min(rows, 1<<62)), Limit: maxCompareRows,
			Remedy: "compare fewer solvers, cache sizes or disk counts at a time",
		}
	}
	var resolved []pb.Solver
	for i, id := range ids {
		entry, err := solvers.Find(fmt.Sprintf("solvers[%d]", i), id, pb.Feature_FEATURE_UNIT_MODEL)
		if err != nil {
			return nil, err
		}
		c.entries, resolved = append(c.entries, entry), append(resolved, entry.ID)
	}
	if request.GetStallTarget() < 0 {
		return nil, solver.Invalid("stall_target", request.GetStallTarget(), "it must be at least 0")
	}
	if err := cmp.Or(
		checkList("solvers", resolved, slices.Max(resolved)),
		checkList("cache_sizes", c.cacheSizes, 1<<63-1),
		checkList("disk_counts", c.diskCounts, prefetch.MaxDisks),
		checkOptions(c.options, c.timelineBuckets),
	); err != nil {
		return nil, err
	}
	if len(c.cacheSizes) == 0 && c.stallTarget == nil {
		c.cacheSizes = []int64{request.GetInstance().GetCacheSize()}
	}
	return c, nil
}

// checkList requires distinct values from 1 to most.
func checkList[T ~int32 | ~int64](field string, list []T, most T) error {
	for i, value := range list {
		item := fmt.Sprintf("%s[%d]", field, i)
		switch earlier := slices.Index(list, value); {
		case value < 1:
			return solver.Invalid(item, value, "it must be at least 1")
		case value > most:
			return solver.Invalid(item, value, "it must be at most %d", most)
		case earlier < i:
			return solver.Invalid(item, value, "%s[%d] is the same; list each once", field, earlier)
		}
	}
	return nil
}

func (c *comparison) run(ctx context.Context, t pool.Turn) (*pool.Output, error) {
	out := &pb.CompareResponse{
		RequestCount: int64(c.input.trace.Len()), BlockCount: int64(len(c.input.trace.IDs())),
		FetchTime: c.input.head.GetFetchTime(), StallTarget: c.stallTarget, TotalServiceTime: c.input.serviceTime(),
	}
	var parts []func(report func(*pb.Progress))
	for _, disks := range c.diskCounts {
		for _, size := range c.cacheSizes {
			for _, entry := range c.entries {
				row := &pb.CompareRow{Solver: entry.ID, CacheSize: size, DiskCount: disks}
				out.Rows = append(out.Rows, row)
				parts = append(parts, func(report func(*pb.Progress)) {
					result, err := c.solve(ctx, c.rowSolve(entry, disks), size, disks, report)
					row.Result, row.Failure = result, rpcerr.Failure(err)
				})
			}
		}
		for _, entry := range c.entries {
			if c.stallTarget != nil {
				answer := &pb.LeastCache{Solver: entry.ID, DiskCount: disks}
				out.LeastCaches = append(out.LeastCaches, answer)
				parts = append(parts, func(report func(*pb.Progress)) {
					answer.Failure = rpcerr.Failure(c.findLeastCache(ctx, entry, answer, report))
				})
			}
		}
	}
	var done atomic.Int64
	report := func(*pb.Progress) {
		n := done.Load()
		t.Report(&pb.Progress{Phase: fmt.Sprintf("%d of %d rows done", n, len(parts)), FractionDone: float64(n) / float64(len(parts))})
	}
	report(nil)
	var group errgroup.Group
	group.SetLimit(c.pool.Load().Workers) // So that other callers' problems take turns with the rows.
	for _, part := range parts {
		group.Go(func() error {
			defer report(nil)
			defer done.Add(1)
			return c.pool.Guard(func() error { part(report); return ctx.Err() })
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	summarize(out)
	return &pool.Output{Response: out}, nil
}

// rowSolve returns the settings of a row.
func (c *comparison) rowSolve(entry *solvers.Entry, disks int32) *solve {
	options := proto.CloneOf(cmp.Or(c.options, &pb.SolveOptions{}))
	endsByItself := disks == 1 && (entry.ID == pb.Solver_SOLVER_AUTO || entry.ID == pb.Solver_SOLVER_EXACT)
	if options.GetTimeLimit().AsDuration() == 0 && !endsByItself {
		options.TimeLimit = durationpb.New(defaultRowLimit)
	}
	lanes := 0
	for _, d := range c.diskCounts {
		lanes += (1 + min(int(d), maxTimelineDisks)) * len(c.entries) * len(c.cacheSizes)
	}
	return &solve{
		logger: c.pool.Logger, input: c.input, entry: entry, options: options,
		timelineBuckets: min(c.timelineBuckets, int32(maxTimelineValues/max(lanes, 1))),
	}
}

// rowMemory is the solver's memory and that of the row's own problem.
func (c *comparison) rowMemory(entry *solvers.Entry, cacheSize int64, disks int32) int64 {
	size := c.input.size(cacheSize, int(disks))
	return entry.Memory(size, c.options) + 8*int64(size.Blocks)
}

// solve takes a turn in the pool for one solver, cache size and disk count.
func (c *comparison) solve(ctx context.Context, s *solve, cacheSize int64, disks int32, report func(*pb.Progress)) (*pb.SolveResponse, error) {
	if err := s.entry.MissingTool(); err != nil {
		return nil, err
	}
	w := pool.Work{Memory: c.rowMemory(s.entry, cacheSize, disks)}
	w.Run = func(ctx context.Context, t pool.Turn) (*pool.Output, error) {
		p, err := c.input.problem(ctx, cacheSize, int(disks))
		if err == nil && s.entry.Check != nil {
			err = s.entry.Check(p, s.options)
		}
		if err != nil {
			return nil, err
		}
		if limit := s.options.GetTimeLimit().AsDuration(); limit > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithDeadline(ctx, time.Now().Add(limit).Add(limit).Add(rowGrace))
			defer cancel()
		}
		return s.run(ctx, t, p)
	}
	out, err := c.pool.RunPart(ctx, w, report)
	if err != nil {
		return nil, err
	}
	return out.Response.(*pb.SolveResponse), nil
}

// summarize shares the bounds between the rows, and gathers their warnings. More cache never raises the optimum, so a
// bound for one cache size holds for every smaller one.
func summarize(out *pb.CompareResponse) {
	for _, row := range out.GetRows() {
		for _, other := range out.GetRows() {
			if other.GetDiskCount() == row.GetDiskCount() && other.GetCacheSize() >= row.GetCacheSize() {
				row.BestLowerBound = max(row.BestLowerBound, other.GetResult().GetLowerBound())
			}
		}
		r := row.GetResult()
		if r == nil {
			continue
		}
		row.Gap = float64(r.GetStallTime()-row.GetBestLowerBound()) / float64(r.GetTotalServiceTime()+row.GetBestLowerBound())
		for _, warning := range r.GetWarnings() {
			if !slices.Contains(out.GetWarnings(), warning) {
				out.Warnings = append(out.Warnings, warning)
			}
		}
		r.Warnings, r.Disks = nil, r.Disks[:min(len(r.Disks), maxTimelineDisks)]
	}
}
