package prefetch

import (
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// optionFlags are the solvers' settings.
type optionFlags struct {
	timeLimit        time.Duration
	bundle           int32
	window           int64
	epsilon          float64
	forbidExtraSlots bool
	horizon          int64
}

func (f *optionFlags) register(cmd *cobra.Command) {
	set := cmd.Flags()
	set.DurationVar(&f.timeLimit, "time-limit", 0, "return the best found after this long (default for auto: none on one disk, 10s on several)")
	set.Int32Var(&f.bundle, "bundle", 0, "bundled-lp: the most disks in a bundle, `Z` (default 2, or 1 on one disk)")
	set.Int64Var(&f.window, "window", 0, "bundled-lp: solve in pieces of `N` requests")
	set.Float64Var(&f.epsilon, "epsilon", 0, "kamath-flow: stop within `E` of the dual value; 0 goes on until they meet (default 0.01)")
	set.BoolVar(&f.forbidExtraSlots, "forbid-extra-slots", false, "kamath-flow, bundled-lp: stay within the cache size")
	set.Int64Var(&f.horizon, "horizon", 0, "fixed-horizon: fetch `H` requests ahead (default: the fetch time)")
}

// options returns the settings. A flag that was not given leaves its field unset, which differs from 0.
func (f *optionFlags) options(cmd *cobra.Command) *pb.SolveOptions {
	o := &pb.SolveOptions{Window: f.window, ForbidExtraSlots: f.forbidExtraSlots}
	given := cmd.Flags().Changed
	if given("time-limit") {
		o.TimeLimit = durationpb.New(f.timeLimit)
	}
	if given("bundle") {
		o.BundleSize = &f.bundle
	}
	if given("epsilon") {
		o.Epsilon = &f.epsilon
	}
	if given("horizon") {
		o.Horizon = &f.horizon
	}
	return o
}
