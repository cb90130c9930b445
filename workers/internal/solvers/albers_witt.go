package solvers

import (
	"context"
	"errors"
	"math"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/bundledlp"
	"github.com/ioplan/ioplan/solver/prefetch/kamathflow"
)

// This file adapts the two solvers of Albers and Witt, which have options and details of their own.

func checkKamathFlow(p *prefetch.Problem, o *pb.SolveOptions) error {
	return kamathflow.Check(p, flowOptions(o))
}

func checkBundledLP(p *prefetch.Problem, o *pb.SolveOptions) error {
	return bundledlp.Check(p, BundleOptions(o))
}

func bundledLPMemory(s prefetch.Size, o *pb.SolveOptions) int64 {
	return bundledlp.Memory(s, BundleOptions(o))
}

func findCLP() error { return bundledlp.Available(bundledlp.Options{}) }

func flowOptions(o *pb.SolveOptions) kamathflow.Options {
	if o == nil {
		return kamathflow.Options{}
	}
	return kamathflow.Options{Epsilon: o.Epsilon, ForbidExtraSlots: o.GetForbidExtraSlots()}
}

func runKamathFlow(ctx context.Context, c Call) (*prefetch.Result, error) {
	opts := flowOptions(c.Options)
	opts.Options = c.Common
	var flow kamathflow.Flow
	opts.OnFlow = func(f kamathflow.Flow) { flow = f }
	opts.OnProgress = func(p prefetch.Progress) {
		message := ProgressMessage(p)
		message.Flow = flowDetails(flow)
		c.Report(message)
	}
	r, err := kamathflow.Solve(ctx, c.Problem, opts)
	if err != nil {
		return nil, err
	}
	c.Response.Flow = flowDetails(r.Flow)
	return &r.Result, nil
}

func flowDetails(f kamathflow.Flow) *pb.FlowDetails {
	return &pb.FlowDetails{
		Passes: f.Passes, FractionalCost: f.FractionalCost, RoundedCost: f.RoundedCost, DualValue: f.DualValue,
		WorstOverload: f.Overload,
	}
}

// BundleOptions returns the settings of bundled-lp.
func BundleOptions(o *pb.SolveOptions) bundledlp.Options {
	opts := bundledlp.Options{ForbidExtraSlots: o.GetForbidExtraSlots(), Window: int(o.GetWindow())}
	if o != nil && o.BundleSize != nil {
		opts.BundleSize = new(int(o.GetBundleSize()))
	}
	return opts
}

func runBundledLP(ctx context.Context, c Call) (*prefetch.Result, error) {
	opts := BundleOptions(c.Options)
	opts.Options = c.Common
	r, err := bundledlp.Solve(ctx, c.Problem, opts)
	if failure, ok := errors.AsType[*bundledlp.EngineError](err); ok && !errors.Is(err, context.Canceled) {
		c.Logger.Error("clp failed", "error", failure.Err.Error(), "last_lines", failure.Output)
	}
	if err != nil {
		return nil, err
	}
	c.Response.Bundles = &pb.BundleDetails{
		LpValue:     math.Round(r.Value*1e4) / 1e4, // Further digits are within CLP's tolerances.
		BundleCount: r.Bundles, BundleSize: int32(r.BundleSize), WindowCount: int64(r.Windows), DiveCount: int32(r.Dives),
		PromisedFactor: r.PromisedFactor, FactorConfirmed: r.ProvedFactor > 0,
	}
	return &r.Result, nil
}
