// Package solvers holds the table of prefetching solvers: all that the rest of the product knows of each.
package solvers

import (
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
	"github.com/ioplan/ioplan/solver/prefetch/belady"
	"github.com/ioplan/ioplan/solver/prefetch/conservative"
	"github.com/ioplan/ioplan/solver/prefetch/exact"
	"github.com/ioplan/ioplan/solver/prefetch/fixedhorizon"
	"github.com/ioplan/ioplan/solver/prefetch/forestall"
	"github.com/ioplan/ioplan/solver/prefetch/kamathflow"
	"github.com/ioplan/ioplan/solver/prefetch/lru"
	"github.com/ioplan/ioplan/solver/prefetch/reverseaggressive"
)

var unitModel = []pb.Feature{pb.Feature_FEATURE_UNIT_MODEL}

// table is the one table of the prefetching solvers, in the order in which ListSolvers gives them.
var table = []*Entry{
	{
		ID: pb.Solver_SOLVER_AUTO, Run: plain(auto.Solve), Memory: bySize(auto.Memory), Threads: 2,
		summary:  "The proved optimum on one disk; on several, the best schedule and bound found within the time limit.",
		features: unitModel, color: "#0072b2", line: pb.LineStyle_LINE_STYLE_SOLID,
	},
	{
		ID: pb.Solver_SOLVER_EXACT, Run: plain(exact.Solve), Memory: bySize(exact.Memory),
		summary:  "The proved optimum: at any size on one disk, by search for small instances on several.",
		features: unitModel, color: "#56b4e9", line: pb.LineStyle_LINE_STYLE_LONG_DASH,
	},
	{
		ID: pb.Solver_SOLVER_KAMATH_FLOW, Run: runKamathFlow, Memory: bySize(kamathflow.Memory), Check: checkKamathFlow, extraSlots: true,
		summary:  "Albers and Witt's multicommodity flow: within epsilon of the optimum on one disk, and of D times it on D.",
		features: unitModel, color: "#7b52ab", line: pb.LineStyle_LINE_STYLE_DASH_DOT,
	},
	{
		ID: pb.Solver_SOLVER_BUNDLED_LP, Run: runBundledLP, Memory: bundledLPMemory, Check: checkBundledLP, findCLP: findCLP, extraSlots: true,
		summary:  "Albers and Witt's LP with bundles of z intervals: within about 2D/z of the optimum, for short traces.",
		features: unitModel, color: "#cc79a7", line: pb.LineStyle_LINE_STYLE_DOTTED,
	},
	{
		ID: pb.Solver_SOLVER_REVERSE_AGGRESSIVE, Run: plain(reverseaggressive.Solve), Memory: bySize(reverseaggressive.Memory),
		summary:  "Balances the disks by running the aggressive rule backwards in time.",
		features: unitModel, color: "#00a3a3", line: pb.LineStyle_LINE_STYLE_LONG_DASH,
	},
	{
		ID: pb.Solver_SOLVER_AGGRESSIVE, Run: plain(aggressive.Solve), Memory: bySize(aggressive.Memory),
		summary:  "A free disk fetches as soon as it can without evicting a block that is needed sooner.",
		features: unitModel, color: "#e69f00", line: pb.LineStyle_LINE_STYLE_DASHED,
	},
	{
		ID: pb.Solver_SOLVER_CONSERVATIVE, Run: plain(conservative.Solve), Memory: bySize(conservative.Memory),
		summary:  "Belady's fetches and victims, each as early as its victim allows.",
		features: unitModel, color: "#009e73", line: pb.LineStyle_LINE_STYLE_DASH_DOT,
	},
	{
		ID: pb.Solver_SOLVER_FORESTALL, Run: plain(forestall.Solve), Memory: bySize(forestall.Memory),
		summary:  "A free disk fetches once waiting any longer would cause a stall.",
		features: unitModel, color: "#8c6d31", line: pb.LineStyle_LINE_STYLE_DOTTED,
	},
	{
		ID: pb.Solver_SOLVER_FIXED_HORIZON, Run: runFixedHorizon, Memory: bySize(fixedhorizon.Memory),
		summary:  "A free disk fetches once its next missing block is within the horizon.",
		features: unitModel, color: "#9aa800", line: pb.LineStyle_LINE_STYLE_DASHED,
	},
	{
		ID: pb.Solver_SOLVER_BELADY, Run: plain(belady.Solve), Memory: bySize(belady.Memory),
		summary:  "Demand fetching that evicts the block needed last: the fewest fetches possible.",
		features: unitModel, color: "#8a929b", line: pb.LineStyle_LINE_STYLE_DOTTED,
	},
	{
		ID: pb.Solver_SOLVER_LRU, Run: plain(lru.Solve), Memory: bySize(lru.Memory),
		summary:  "Demand fetching that evicts the block used longest ago, with no look at the future.",
		features: unitModel, color: "#d5420b", line: pb.LineStyle_LINE_STYLE_LONG_DASH,
	},
}
