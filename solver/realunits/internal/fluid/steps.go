package fluid

import "github.com/ioplan/ioplan/solver/realunits/internal/plan"

// ChooseSteps returns about count steps, or all that use a block if those are no more. It cuts the workload into stretches
// of equal activity, and takes from each the step with the highest load.
func ChooseSteps(m *plan.Model, count int, load []float64) []int32 {
	var steps []int32
	activity, total := make([]float64, m.Steps), 0.0
	for step := range m.Steps {
		for _, block := range m.Uses()[m.Starts()[step]:m.Starts()[step+1]] {
			activity[step] += float64(m.Blocks()[block].Size)
		}
		if total += activity[step]; activity[step] > 0 || step == m.Steps-1 {
			steps = append(steps, int32(step))
		}
	}
	if len(steps) <= count {
		return steps
	}
	chosen, best, sum := steps[:0], int32(-1), 0.0
	for _, step := range steps[:len(steps)-1] {
		if best < 0 || load[step] > load[best] {
			best = step
		}
		if sum += activity[step]/total + float64(m.Durations()[step])/float64(m.ServiceTime()); sum*float64(count) >= 2 {
			chosen, best, sum = append(chosen, best), -1, 0
		}
	}
	return append(chosen, int32(m.Steps-1))
}

// Load returns the bytes held at each step, if the given share of each rest is evicted and nothing comes early.
// Nil means that all is kept.
func Load(m *plan.Model, shares []float64) []float64 {
	load := make([]float64, m.Steps+1)
	for rest, share := range shares {
		if r := m.Rests[rest]; share > 0 {
			bytes := share * float64(m.SizeOf(int32(rest)))
			load[r.From] += bytes
			load[r.To] -= bytes
		}
	}
	var freed float64
	for step, demand := range m.Demand {
		freed += load[step]
		load[step] = float64(demand) - freed
	}
	return load[:m.Steps]
}
