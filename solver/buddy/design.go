package buddy

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

const (
	// MaxDesignRows is the most rows that a design may be allowed.
	MaxDesignRows = 128
	// DefaultNodeLimit and DefaultTimeLimit bound a search whose [Goal] sets no limit.
	DefaultNodeLimit = 50_000_000
	DefaultTimeLimit = 10 * time.Second
	// MaxTimeLimit is the longest that a search may be allowed.
	MaxTimeLimit = time.Hour
)

// Goal says what table to look for.
type Goal struct {
	Levels Geometry
	// Histogram is the request sizes, none above the root.
	Histogram []Demand
	// MinBlock is the smallest size that a row may have. It is at most MaxSeed.
	MinBlock int64
	// MaxSeed is the largest size that a seed may have, from the first level to the root. Zero means the first level.
	MaxSeed int64
	// MaxRows is the most rows that the table may have.
	MaxRows int
	// NodeLimit is the most partial tables to try. Zero means [DefaultNodeLimit].
	NodeLimit int64
	// TimeLimit is how long to search. Zero means [DefaultTimeLimit].
	TimeLimit time.Duration
}

// Verdict says what a search proved about the tables within [Goal.Limits].
type Verdict int

const (
	// Undecided means that a limit came before any table was found, or ruled out.
	Undecided Verdict = iota
	// Feasible means that the table meets the goal, but a limit came before it was proved best.
	Feasible
	// Optimal means that no table wastes less, or as little with fewer rows.
	Optimal
	// Infeasible means that no table meets the goal.
	Infeasible
)

// StopReason says which limit ended a search.
type StopReason int

// The ways in which a search ends.
const (
	Completed StopReason = iota
	NodeLimit
	TimeLimit
)

// Design is the result of a search.
type Design struct {
	Verdict    Verdict
	StopReason StopReason
	// Table is the best table found and Report its check. Both are nil unless the verdict is Feasible or Optimal.
	Table  Table
	Report *Report
	// LowerBound is a waste that no table goes below. It equals the table's when that is optimal.
	LowerBound int64
	// Nodes is how many partial tables were tried.
	Nodes int64
}

// Design searches for the table with the least waste on the histogram and then the fewest rows. The table has one or
// two seeds, from MinBlock up to MaxSeed; uses every row; and has no straddle.
//
// The search adds rows from the seeds upwards, choosing k for each. Every row lies at offset 0 of the root, so a new row
// needs only its right block checked, and a straddle there rules out all longer tables. No level above the seeds can be stepped
// over. The waste on requests up to the top row is final, and a relaxation bounds the rest. Beams of growing width find good tables
// early; a depth-first branch and bound then finds the best.
//
// Reaching a limit is a result, and the time limit is cut to nine tenths of what the context leaves. The same goal gives
// the same result unless the time limit ends the search.
func (g Goal) Design(ctx context.Context) (*Design, error) {
	histogram, err := g.validate()
	if err != nil {
		return nil, err
	}
	g.MaxSeed = g.maxSeed()
	s := newSearch(ctx, g, histogram)
	s.run()
	if err := ctx.Err(); err != nil {
		return nil, err
	}

	d := &Design{StopReason: s.stop, Table: s.best, LowerBound: s.lowerBound, Nodes: s.nodes}
	if s.best == nil {
		if s.stop == Completed {
			d.Verdict, d.LowerBound = Infeasible, 0
		}
		return d, nil
	}
	if d.Report, err = s.best.Check(ctx, g.Levels, histogram); err != nil {
		return nil, err
	}
	d.Verdict = Feasible
	if s.stop == Completed {
		d.Verdict, d.LowerBound = Optimal, d.Report.Waste
	}
	return d, nil
}

// Limits says in words which tables a valid goal has the search consider. No verdict is about any other.
func (g Goal) Limits() string {
	return fmt.Sprintf("up to %d rows, none unused, with one or two seeds from %d to %d", g.MaxRows, g.MinBlock, g.maxSeed())
}

func (g Goal) maxSeed() int64 { return cmp.Or(g.MaxSeed, g.Levels[0]) }

func (g Goal) validate() ([]Demand, error) {
	if err := cmp.Or(
		g.Levels.validate(),
		valid.Range("max_rows", g.MaxRows, 1, MaxDesignRows),
		valid.AtLeast("node_limit", g.NodeLimit, 0),
		valid.Range("time_limit", g.TimeLimit, 0, MaxTimeLimit),
	); err != nil {
		return nil, err
	}
	if seed := g.maxSeed(); seed < g.Levels[0] || seed > g.Levels.root() {
		return nil, solver.Invalid("max_seed", seed, "it must be from %d, the first level, to %d, the root", g.Levels[0], g.Levels.root())
	}
	if g.MinBlock < 1 || g.MinBlock > g.maxSeed() {
		return nil, solver.Invalid("min_block", g.MinBlock, "it must be from 1 to %d, which is max_seed, or the first level without it", g.maxSeed())
	}
	if len(g.Histogram) == 0 {
		return nil, solver.Invalid("histogram", "empty", "it must list at least one request size")
	}
	return normalize(g.Histogram, g.Levels.root())
}
