package buddy_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ioplan/ioplan/solver/buddy"
	"github.com/ioplan/ioplan/solver/internal/modeltest"
)

// bruteForce lists every table that reaches the root, and returns the least waste and rows; rows is 0 if none is sound.
func bruteForce(g buddy.Goal) (waste int64, rows int) {
	waste = math.MaxInt64
	root := g.Levels[len(g.Levels)-1]
	var extend func(buddy.Table)
	extend = func(t buddy.Table) {
		top := t[len(t)-1].Size
		if len(t) > g.MaxRows || top > root {
			return
		}
		if top < root {
			for k := 1; k <= len(t); k++ {
				extend(append(t, buddy.Row{Size: top + t[len(t)-k].Size, K: k}))
			}
			return
		}
		var total int64
		for _, d := range g.Histogram {
			total += d.Weight * (t[slices.IndexFunc(t, func(r buddy.Row) bool { return r.Size >= d.Size })].Size - d.Size)
		}
		if total < waste || (total == waste && len(t) < rows) {
			if r, occurs := walk(t, g.Levels); r.Sound() && !slices.Contains(occurs, false) {
				waste, rows = total, len(t)
			}
		}
	}
	for large := g.MinBlock; large <= max(g.Levels[0], g.MaxSeed); large++ {
		extend(buddy.Table{{Size: large}})
		for small := g.MinBlock; small < large; small++ {
			extend(buddy.Table{{Size: small}, {Size: large}})
		}
	}
	return waste, rows
}

func randomHistogram(rng *rand.Rand, sizes int, most int64) (h []buddy.Demand) {
	for range sizes {
		h = append(h, buddy.Demand{Size: 1 + rng.Int64N(1+rng.Int64N(most)), Weight: 1 + rng.Int64N(9)})
	}
	return h
}

func TestDesignEqualsBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	verdicts := map[buddy.Verdict]int{}
	for i := range 500 {
		g := buddy.Goal{Levels: buddy.Geometry{1 + rng.Int64N(14)}, MaxRows: 1 + rng.IntN(8)}
		if i%10 == 0 { // Large enough for a cell of the bound to hold several sizes.
			g.Levels[0], g.MaxRows = 100+rng.Int64N(100), 2+rng.IntN(4)
		}
		for range rng.IntN(3) {
			g.Levels = append(g.Levels, g.Levels[len(g.Levels)-1]*(2+rng.Int64N(5)))
		}
		g.MinBlock, g.Histogram = 1+rng.Int64N(1+g.Levels[0]/2), randomHistogram(rng, 1+rng.IntN(5), g.Levels[len(g.Levels)-1])
		if i%2 == 1 {
			g.MaxSeed = min(g.Levels[0]+rng.Int64N(30), g.Levels[len(g.Levels)-1])
			g.MinBlock, g.MaxRows = 1+rng.Int64N(1+rng.Int64N(g.MaxSeed)), min(g.MaxRows, 7)
		}
		waste, rows := bruteForce(g)

		d := modeltest.Must(g.Design(t.Context()))
		if rows == 0 && d.Verdict != buddy.Infeasible ||
			rows > 0 && (d.Verdict != buddy.Optimal || !d.Report.Sound() || d.Report.Waste != waste || len(d.Table) != rows) {
			t.Fatalf("%+v: got %+v, want waste %d in %d rows", g, d, waste, rows)
		}
		g.NodeLimit = 1 + rng.Int64N(20)
		cut := modeltest.Must(g.Design(t.Context()))
		if cut.Nodes > g.NodeLimit || cut.LowerBound > waste || (cut.StopReason == buddy.Completed) != (cut.Verdict == d.Verdict) ||
			(cut.Table != nil && (!cut.Report.Sound() || cut.Report.Waste < waste)) {
			t.Fatalf("%+v: got %+v, but the least waste is %d", g, cut, waste)
		}
		verdicts[d.Verdict]++
		verdicts[cut.Verdict]++
	}
	if len(verdicts) < 3 {
		t.Errorf("too few kinds of verdict came up: %v", verdicts)
	}
}

func TestDesignCanEndUndecided(t *testing.T) {
	// Doubling alone needs seven rows to reach 15. It can be done in fewer, but not in one node.
	g := buddy.Goal{Levels: buddy.Geometry{1, 15}, Histogram: []buddy.Demand{{Size: 4, Weight: 1}}, MinBlock: 1, MaxRows: 6, NodeLimit: 1}
	if d := modeltest.Must(g.Design(t.Context())); d.Verdict != buddy.Undecided || d.StopReason != buddy.NodeLimit || d.Table != nil {
		t.Errorf("got %+v", d)
	}
}

// hardGoal has far too many tables to rule out, and too many seeds to list.
func hardGoal() buddy.Goal {
	return buddy.Goal{
		Levels: buddy.Geometry{4096, 1 << 20, 1 << 30}, MinBlock: 64, MaxRows: 40,
		Histogram: randomHistogram(rand.New(rand.NewPCG(3, 3)), 30, 40000),
	}
}

func TestDesignStopsAtALimitWithASoundTable(t *testing.T) {
	wastes := map[buddy.StopReason]int64{}
	for stop, limit := range map[buddy.StopReason]func(*buddy.Goal){
		buddy.NodeLimit: func(g *buddy.Goal) { g.NodeLimit, g.TimeLimit = 1e6, time.Hour },
		buddy.TimeLimit: func(g *buddy.Goal) { g.TimeLimit = 1 },
	} {
		g := hardGoal()
		limit(&g)
		d := modeltest.Must(g.Design(t.Context()))
		if d.StopReason != stop || d.Verdict != buddy.Feasible || !d.Report.Sound() || d.LowerBound > d.Report.Waste || len(d.Table) > g.MaxRows {
			t.Fatalf("got %+v, want a sound table and stop %d", d, stop)
		}
		wastes[stop] = d.Report.Waste
	}
	if wastes[buddy.NodeLimit] > wastes[buddy.TimeLimit]/4 {
		t.Errorf("a million nodes did little better than none: %v", wastes)
	}
	modeltest.WantCancel(t, func(ctx context.Context) error { return modeltest.Err(hardGoal().Design(ctx)) })
}

// dueNow is a context whose deadline has come, but which has yet to be cancelled for it.
type dueNow struct{ context.Context }

func (dueNow) Deadline() (time.Time, bool) { return time.Now(), true }

func TestDesignAnswersBeforeTheContextsDeadline(t *testing.T) {
	g := hardGoal()
	g.TimeLimit = time.Hour
	if d := modeltest.Must(g.Design(dueNow{t.Context()})); d.StopReason != buddy.TimeLimit || d.Verdict != buddy.Feasible {
		t.Errorf("got %+v", d)
	}
}

func TestDesignRefusesBadInput(t *testing.T) {
	for field, spoil := range map[string]func(*buddy.Goal){
		"levels":     func(g *buddy.Goal) { g.Levels = nil },
		"histogram":  func(g *buddy.Goal) { g.Histogram = nil },
		"min_block":  func(g *buddy.Goal) { g.MinBlock = 4097 },
		"max_seed":   func(g *buddy.Goal) { g.MaxSeed = 4095 },
		"max_rows":   func(g *buddy.Goal) { g.MaxRows = 0 },
		"node_limit": func(g *buddy.Goal) { g.NodeLimit = -1 },
		"time_limit": func(g *buddy.Goal) { g.TimeLimit = 2 * time.Hour },
	} {
		g := hardGoal()
		spoil(&g)
		modeltest.WantInvalid(t, modeltest.Err(g.Design(t.Context())), field)
	}
}

func BenchmarkDesign(b *testing.B) {
	goals := []buddy.Goal{}
	for _, c := range modeltest.Cases[inputs, expected](b) {
		if c.Kind == "synthesise" {
			goals = append(goals, c.Inputs.goal())
		}
	}
	for _, rows := range []int{14, 18, 24} {
		goals = append(goals, buddy.Goal{Levels: icl, MinBlock: 16, MaxRows: rows, Histogram: randomHistogram(rand.New(rand.NewPCG(4, 4)), 8, 2000)})
	}
	for _, g := range append(goals, hardGoal()) {
		b.Run(fmt.Sprintf("root=%d/sizes=%d/rows=%d", g.Levels[len(g.Levels)-1], len(g.Histogram), g.MaxRows), func(b *testing.B) {
			var d *buddy.Design
			for b.Loop() {
				d = modeltest.Must(g.Design(b.Context()))
			}
			b.ReportMetric(float64(d.Nodes), "nodes")
			if d.Report != nil {
				b.ReportMetric(float64(d.Report.Waste), "waste")
				b.ReportMetric(float64(d.LowerBound), "bound")
			}
		})
	}
}
