package prefetchtest

import "testing"

func TestExhaustiveMatchesTheReference(t *testing.T) {
	for i, c := range SmallCases(t) {
		if stall, _ := Exhaustive(Problem(t, c.Instance)); stall != c.OptimalStall {
			t.Errorf("case %d: stall %d, want %d", i, stall, c.OptimalStall)
		}
	}
}
