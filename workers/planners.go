package workers

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/internal/analytic"
	"github.com/ioplan/ioplan/workers/internal/intake"
	"github.com/ioplan/ioplan/workers/internal/pool"
	"github.com/ioplan/ioplan/workers/internal/prefetching"
)

// plan is the one table from a problem to its planner, which checks it and says how to solve it.
func plan(ctx context.Context, call intake.Call, problem proto.Message) (pool.Work, error) {
	switch r := problem.(type) {
	case *pb.SolveRequest:
		return prefetching.PlanSolve(ctx, call, r)
	case *pb.VerifyRequest:
		return prefetching.PlanVerify(ctx, call, r)
	case *pb.CompareRequest:
		return prefetching.PlanCompare(ctx, call, r)
	case *pb.LpProblem:
		return prefetching.PlanExport(ctx, call, r)
	case *pb.SizeSequentialRequest:
		return analytic.PlanSizeSequential(ctx, r)
	case *pb.SizeVodRequest:
		return analytic.PlanSizeVod(ctx, r)
	case *pb.TabulateVodRequest:
		return analytic.PlanTabulateVod(ctx, r)
	case *pb.EstimateVodCapacityRequest:
		return analytic.PlanEstimateVodCapacity(ctx, r)
	case *pb.SimulateVodRequest:
		return analytic.PlanSimulateVod(ctx, r)
	case *pb.CheckBuddyTableRequest:
		return analytic.PlanCheckBuddyTable(ctx, r)
	case *pb.DesignBuddyTableRequest:
		return analytic.PlanDesignBuddyTable(ctx, r)
	case *pb.SimulateBuddyTableRequest:
		return analytic.PlanSimulateBuddyTable(ctx, r)
	case *pb.EstimateCafsRequest:
		return analytic.PlanEstimateCafs(ctx, r)
	case *pb.SweepCafsRequest:
		return analytic.PlanSweepCafs(ctx, r)
	case *pb.AdviseCafsRequest:
		return analytic.PlanAdviseCafs(ctx, r)
	}
	return pool.Work{}, fmt.Errorf("a %T is no problem that a worker solves", problem)
}
