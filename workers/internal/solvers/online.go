package solvers

import (
	"context"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/lookahead"
	"github.com/ioplan/ioplan/solver/prefetch/readahead"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/rules"
)

// This file adapts the solvers that do not know the whole future.

func byFrequency(o *pb.SolveOptions) bool {
	return o.GetPolicy() == pb.EvictionPolicy_EVICTION_POLICY_LFU
}

func runLookahead(ctx context.Context, c Call) (*prefetch.Result, error) {
	config := lookahead.Config{Requests: c.Options.GetLookahead(), Policy: lookahead.LRU}
	if byFrequency(c.Options) {
		config.Policy = lookahead.LFU
	}
	return lookahead.Solve(ctx, c.Problem, config, c.Common)
}

func runReadahead(ctx context.Context, c Call) (*prefetch.Result, error) {
	p, r, err := readahead.Solve(ctx, c.Problem, readahead.Config{Order: c.Order}, c.Common)
	c.Extended(p)
	return r, err
}

func runRealLookahead(ctx context.Context, c RealCall) (*realunits.Result, error) {
	policy := rules.LeastRecent
	if byFrequency(c.Options) {
		policy = rules.LeastFrequent
	}
	return rules.Lookahead(ctx, c.Problem, c.Options.GetLookahead(), policy)
}

func runRealReadahead(ctx context.Context, c RealCall) (*realunits.Result, error) {
	in, disks := c.Order.Input, len(c.Problem.Disks())
	places := make([]rules.Place, in.DeclaredBlocks())
	for block := range places {
		places[block].Device, places[block].Address = c.Order.Place(in.ID(int32(block)))
	}
	var diskAt func(rules.Place) int32
	if in.PlacesByRule() {
		diskAt = func(at rules.Place) int32 {
			disk, _ := in.DiskOf(c.Order.ID(at.Device, at.Address), disks)
			return disk
		}
	}
	r, err := rules.Readahead(ctx, c.Problem, places, diskAt)
	if err != nil {
		return nil, err
	}
	added := make([]int64, len(r.Added))
	for i, at := range r.Added {
		added[i] = c.Order.ID(at.Device, at.Address)
	}
	c.Extended(r.Problem, added)
	return r.Result, nil
}
