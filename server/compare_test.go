package server_test

import (
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/server"
	"github.com/ioplan/ioplan/workers"
)

func TestCompareRowsEqualSingleSolves(t *testing.T) {
	c := testserver.Start(t, server.Config{Engine: workers.NewEngine(workers.Config{Workers: 1, Queue: 1})})
	in := &pb.Instance{Requests: randomIDs(20, 6), FetchTime: 3, WarmupCount: 4}
	table, err := c.Compare(t.Context(), &pb.CompareRequest{Instance: in, CacheSizes: []int64{4, 2}, DiskCounts: []int32{1, 2}})
	if err != nil || len(table.GetRows()) != 20 || table.GetRequestCount() != 16 {
		t.Fatalf("%v, %v", table, err)
	}
	for i, row := range table.GetRows() {
		in.CacheSize, in.DiskCount = []int64{4, 2}[i/5%2], int32(1+i/10)
		single, optimum := mustSolve(t, c, &pb.SolveRequest{Instance: in, Solver: row.GetSolver()}), table.GetRows()[i/5*5].GetResult()
		if row.GetCacheSize() != in.GetCacheSize() || row.GetDiskCount() != in.GetDiskCount() || row.GetResult().GetStallTime() != single.GetStallTime() ||
			row.GetBestLowerBound() != optimum.GetStallTime() || (row.GetGap() == 0) != (single.GetStallTime() == optimum.GetStallTime()) {
			t.Errorf("row %d is %v, but alone it gives %v", i, row, single)
		}
	}
}

func TestAFailingSolverCostsOnlyItsRow(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	request := fromJSON(t, &pb.CompareRequest{}, `{"solvers": ["SOLVER_BUNDLED_LP", "SOLVER_LRU"], "options": {"bundle_size": 4}}`)
	request.Instance = &pb.Instance{Requests: randomIDs(5000, 50), CacheSize: 5, FetchTime: 100, DiskCount: 4}
	table, err := c.Compare(t.Context(), request)
	if err != nil || table.GetRows()[0].GetFailure().GetCode() != "RESOURCE_EXHAUSTED" || table.GetRows()[1].GetResult().GetStallTime() == 0 {
		t.Errorf("%v, %v", table, err)
	}
}

func TestLeastCacheEqualsALinearScan(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	in := &pb.Instance{Requests: randomIDs(300, 20), FetchTime: 4}
	solvers := []pb.Solver{pb.Solver_SOLVER_EXACT, pb.Solver_SOLVER_LRU}
	for _, target := range []int64{0, 90, 300, 5000} {
		table, err := c.Compare(t.Context(), &pb.CompareRequest{Instance: in, Solvers: solvers, StallTarget: &target})
		if err != nil || len(table.GetRows()) != 0 {
			t.Fatalf("%v, %v", table, err)
		}
		for i, answer := range table.GetLeastCaches() {
			var want int64
			for k := int64(20); k >= 1; k-- {
				sized := &pb.Instance{Requests: in.GetRequests(), FetchTime: 4, CacheSize: k}
				if mustSolve(t, c, &pb.SolveRequest{Instance: sized, Solver: solvers[i]}).GetStallTime() <= target {
					want = k
				}
			}
			if answer.GetCacheSize() != want || i == 0 && !answer.GetProved() ||
				answer.GetProved() && want != table.GetLeastCaches()[0].GetCacheSize() {
				t.Errorf("target %d: got %v, want a cache of %d", target, answer, want)
			}
		}
	}
}

func TestBadComparisons(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	in := &pb.Instance{Requests: []int64{1, 2}, CacheSize: 2, FetchTime: 1, InitialCache: []int64{1, 2}}
	for text, want := range map[string]string{
		`{"cache_sizes": [2, 0]}`:           "cache_sizes[1] is 0",
		`{"cache_sizes": [3, 3]}`:           "cache_sizes[0] is the same",
		`{"cache_sizes": [3, 1]}`:           "initial_cache is 2 blocks long",
		`{"disk_counts": [1, 99999]}`:       "disk_counts[1] is 99999",
		`{"solvers": [0, 1]}`:               "solvers[1] is SOLVER_AUTO",
		`{"solvers": [55]}`:                 "solvers[0] is 55",
		`{"lookaheads": [0, -1]}`:           "lookaheads[1] is -1",
		`{"solvers": ["SOLVER_LOOKAHEAD"]}`: "options.lookahead is missing",
		`{"fetch_times": [2, 0]}`:           "fetch_times[1] is 0",
		`{"bundle_sizes": [2]}`:             "bundle_sizes[0] is 2",
		`{"epsilons": ["NaN"]}`:             "epsilons[0] is NaN",
		`{"bandwidths": [5]}`:               "bandwidths is set without disks",
		`{"baseline": 55}`:                  "baseline is 55",
		`{"slowdown_target": -1}`:           "slowdown_target is -1",
		`{"stall_target": -1}`:              "stall_target is -1",
	} {
		request := fromJSON(t, &pb.CompareRequest{}, text)
		request.Instance = in
		_, err := c.Compare(t.Context(), request)
		testserver.WantError(t, err, codes.InvalidArgument, want)
	}
	_, err := c.Compare(t.Context(), &pb.CompareRequest{Instance: in, CacheSizes: make([]int64, 201)})
	testserver.WantError(t, err, codes.ResourceExhausted, "the number of rows is 1005")
}

func TestTheLargestComparisonFitsOneReply(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	request := &pb.CompareRequest{
		Instance: &pb.Instance{Requests: randomIDs(200, 1000), FetchTime: 1 << 44, DiskCount: 500},
		Solvers:  []pb.Solver{pb.Solver_SOLVER_AGGRESSIVE}, TimelineBuckets: 2000,
	}
	for k := range int64(1000) {
		request.CacheSizes = append(request.CacheSizes, k+1)
	}
	if table, err := c.Compare(t.Context(), request); err != nil || table.GetRows()[999].GetResult().GetTimeline() == nil || proto.Size(table) > 4<<20 {
		t.Errorf("%d bytes, %v", proto.Size(table), err)
	}
}
