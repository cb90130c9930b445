package buddy

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

// MaxCheckStates is the most pairs of a row and an offset within a level that [Table.Check] will remember.
const MaxCheckStates = 1 << 20

// Report is the verdict on a table. If there are bad rows the table has no split tree, and the other fields are zero.
type Report struct {
	BadRows []BadRow
	// Straddles counts the pairs of a block of the full split tree and a larger level whose boundary it crosses.
	Straddles int64
	// FirstStraddle is the first such pair, taking parents before children, left before right and small levels first.
	FirstStraddle *Straddle
	// Coverage says for each level how many of the root's physical units are themselves blocks of the tree. A sound
	// table need not cover them all.
	Coverage []int64
	// Fits has an entry for each size in the histogram, smallest first, and Waste is their total.
	Fits  []Fit
	Waste int64
}

// Straddle is a block that crosses a boundary between two units of a level.
type Straddle struct{ Offset, Size, Level int64 }

// Sound reports whether the table has no bad row and no straddle.
func (r *Report) Sound() bool { return len(r.BadRows) == 0 && r.Straddles == 0 }

// Check tests a table against a geometry, and says how it fits a histogram, which may be empty. A table that fails the
// test gives a report and no error.
func (t Table) Check(ctx context.Context, g Geometry, histogram []Demand) (*Report, error) {
	bad, err := t.badRows()
	if err := cmp.Or(g.validate(), err); err != nil {
		return nil, err
	}
	if histogram, err = normalize(histogram, g.root()); err != nil {
		return nil, err
	}
	if len(bad) > 0 {
		return &Report{BadRows: bad}, nil
	}
	if err := t.matches(g); err != nil {
		return nil, err
	}

	r := &Report{}
	r.Fits, r.Waste = t.fit(histogram)
	c := census{table: t, memo: map[blockPosition]tally{}}
	for _, level := range g {
		total := c.count(ctx, blockPosition{row: len(t) - 1, level: level})
		r.Straddles += total.straddles
		r.Coverage = append(r.Coverage, total.units)
	}
	if c.err == nil && r.Straddles > 0 {
		r.FirstStraddle = c.first(ctx, g)
	}
	if c.err != nil {
		return nil, c.err
	}
	return r, nil
}

func (t Table) matches(g Geometry) error {
	if t.root() != g.root() {
		return solver.Invalid(fmt.Sprintf("rows[%d].size", len(t)-1), t.root(), "the last row must equal the last level, %d", g.root())
	}
	return nil
}

// census counts over the split tree without building it: what a subtree adds for a level depends only on its row and its
// offset within a unit of that level.
type census struct {
	table Table
	memo  map[blockPosition]tally
	err   error
}

type blockPosition struct {
	row           int
	offset, level int64
}

type tally struct{ straddles, units int64 }

func (c *census) count(ctx context.Context, p blockPosition) (total tally) {
	p.offset %= p.level
	row := c.table[p.row]
	if p.offset+row.Size <= p.level { // The whole subtree lies within one unit.
		if row.Size == p.level {
			total.units = 1
		}
		return total
	}
	if known, ok := c.memo[p]; ok || c.err != nil {
		return known
	}
	if len(c.memo)%pollSteps == 0 {
		c.err = cmp.Or(ctx.Err(), valid.Limit("the number of distinct block positions", len(c.memo)+1, MaxCheckStates,
			"the table's large rows are too far out of step with the levels; check it against fewer levels"))
	}
	if row.Size < p.level {
		total.straddles = 1
	}
	if row.K > 0 {
		left := c.count(ctx, blockPosition{p.row - 1, p.offset, p.level})
		right := c.count(ctx, blockPosition{p.row - row.K, p.offset + c.table[p.row-1].Size, p.level})
		total = tally{total.straddles + left.straddles + right.straddles, left.units + right.units}
	}
	c.memo[p] = total
	return total
}

// first walks down to the first straddle of a table that has one.
func (c *census) first(ctx context.Context, g Geometry) *Straddle {
	row, offset := len(c.table)-1, int64(0)
	for c.err == nil && !g.straddles(offset, c.table[row].Size) {
		var onTheLeft int64
		for _, level := range g {
			onTheLeft += c.count(ctx, blockPosition{row - 1, offset, level}).straddles
		}
		if onTheLeft > 0 {
			row--
		} else {
			row, offset = row-c.table[row].K, offset+c.table[row-1].Size
		}
	}
	size := c.table[row].Size
	return &Straddle{Offset: offset, Size: size, Level: g[min(g.above(size), len(g)-1)]}
}
