package main

import (
	"fmt"

	"github.com/ioplan/ioplan/internal/present/phrase"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// printDetails adds the lines that only kamath-flow and bundled-lp have.
func printDetails(t table, r *pb.SolveResponse) {
	if flow := r.GetFlow(); flow != nil {
		t.row("Flow", flowText(flow))
	}
	b := r.GetBundles()
	if b == nil {
		return
	}
	model := fmt.Sprintf("%s with z = %d", phrase.Count(b.GetBundleCount(), "bundle"), b.GetBundleSize())
	if b.GetWindowCount() > 1 {
		t.line("LP", "%d windows, in all %s", b.GetWindowCount(), model)
		t.row("Factor", "none is claimed in windows")
		return
	}
	t.line("LP", "value %.3f, %s", b.GetLpValue(), model)
	outcome := "confirmed"
	if !b.GetFactorConfirmed() {
		outcome = "not confirmed"
	}
	if b.GetDiveCount() > 0 {
		outcome += " after " + phrase.Count(b.GetDiveCount(), "dive")
	}
	t.line("Factor", "the paper promises %g; %s", b.GetPromisedFactor(), outcome)
}

// progressDetails returns what follows the common part of a progress line.
func progressDetails(p *pb.Progress) string {
	if p.GetFlow() == nil {
		return ""
	}
	return "; " + flowText(p.GetFlow())
}

func flowText(f *pb.FlowDetails) string {
	return fmt.Sprintf("pass %d, fractional cost %.1f, dual value %.1f, worst overload %.1f%%",
		f.GetPasses(), f.GetFractionalCost(), f.GetDualValue(), 100*f.GetWorstOverload())
}
