package results

import (
	"fmt"

	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/present/phrase"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// printDetails adds the lines that only kamath-flow and bundled-lp have.
func printDetails(t render.Table, r *pb.SolveResponse) {
	if flow := r.GetFlow(); flow != nil {
		t.Row("Flow", render.FlowText(flow))
	}
	b := r.GetBundles()
	if b == nil {
		return
	}
	model := fmt.Sprintf("%s with z = %d", phrase.Count(b.GetBundleCount(), "bundle"), b.GetBundleSize())
	if b.GetWindowCount() > 1 {
		t.Line("LP", "%d windows, in all %s", b.GetWindowCount(), model)
		t.Row("Factor", "none is claimed in windows")
		return
	}
	t.Line("LP", "value %.3f, %s", b.GetLpValue(), model)
	outcome := "confirmed"
	if !b.GetFactorConfirmed() {
		outcome = "not confirmed"
	}
	if b.GetDiveCount() > 0 {
		outcome += " after " + phrase.Count(b.GetDiveCount(), "dive")
	}
	t.Line("Factor", "the paper promises %g; %s", b.GetPromisedFactor(), outcome)
}
