package results

import (
	"fmt"

	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/present/phrase"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// printDetails adds the lines that only kamath-flow and bundled-lp have.
func printDetails(t render.Table, r *pb.SolveResponse, from Origin) {
	unit := ""
	if from.RealUnits {
		unit = " (in ns)"
	}
	if flow := r.GetFlow(); flow != nil {
		text := render.FlowText(flow)
		if flow.GetConverged() {
			text += "; its costs are within epsilon of the dual value"
		}
		t.Row("Flow"+unit, text)
		printRounding(t, from, flow.GetRoundedStallTime(), "cost "+from.timeText(flow.GetRoundedCost())+"; ")
	}
	if b := r.GetBundles(); b != nil {
		printLP(t, from, "LP"+unit, b, r.GetRequestCount())
	}
}

// printRounding says what the paper's rounding gave, unless it does not stall or the server is too old to tell.
func printRounding(t render.Table, from Origin, stall int64, prefix string) {
	if stall > 0 {
		t.Line("Rounding", "%sa stall of %s before its evictions got the best timing", prefix, from.timeText(stall))
	}
}

func printLP(t render.Table, from Origin, label string, b *pb.BundleDetails, requests int64) {
	if b.GetUnplannedRequestCount() == requests {
		t.Row("LP", "none was solved")
		return
	}
	model := fmt.Sprintf("%s with z = %d", phrase.Count(b.GetBundleCount(), "bundle"), b.GetBundleSize())
	if b.GetRoundCount() > 0 {
		model += fmt.Sprintf(", %d of them generated in %s", b.GetGeneratedBundleCount(), phrase.Count(b.GetRoundCount(), "round"))
	}
	switch {
	case b.GetWindowCount() > 1 && b.GetUnplannedRequestCount() > 0:
		t.Line("LP", "%d windows, not all solved; in those that were, %s", b.GetWindowCount(), model)
	case b.GetWindowCount() > 1:
		t.Line("LP", "%d windows, in all %s", b.GetWindowCount(), model)
	case b.GetUnfinished():
		t.Line(label, "unfinished at a value of %.3f, %s", b.GetLpValue(), model)
	default:
		t.Line(label, "value %.3f, %s", b.GetLpValue(), model)
	}
	printRounding(t, from, b.GetRoundedStallTime(), "")
	if b.GetWindowCount() > 1 {
		t.Row("Factor", "none is claimed in windows")
		return
	}
	outcome := "confirmed"
	if !b.GetFactorConfirmed() {
		outcome = "not confirmed"
	}
	if b.GetDiveCount() > 0 {
		outcome += " after " + phrase.Count(b.GetDiveCount(), "dive")
	}
	t.Line("Factor", "the paper promises %g; %s", b.GetPromisedFactor(), outcome)
}
