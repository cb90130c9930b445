package buddy

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// search is the state of one run of [Goal.Design].
type search struct {
	goal      Goal
	histogram []Demand
	bound     *bound
	deadline  time.Time
	cancelled func() error

	// table is the partial table being extended.
	table Table

	best       Table
	bestWaste  int64
	lowerBound int64
	nodes      int64
	steps      int64 // nodes and blocks checked, which pace the looks at the clock
	stop       StopReason
}

// node is the top row of a partial table, with what is known about the table up to it.
type node struct {
	Row
	cell int
	// waste is on the requests up to this row.
	waste int64
	// idleSeed is set while the smaller of two seeds occurs nowhere in the split tree.
	idleSeed bool
}

func newSearch(ctx context.Context, g Goal, histogram []Demand) *search {
	g.NodeLimit = cmp.Or(g.NodeLimit, DefaultNodeLimit)
	limit := cmp.Or(g.TimeLimit, DefaultTimeLimit)
	if deadline, ok := ctx.Deadline(); ok {
		limit = min(limit, time.Until(deadline)/10*9)
	}
	return &search{
		goal: g, histogram: histogram, bound: newBound(g.Levels, histogram), bestWaste: unreachable,
		deadline: time.Now().Add(limit), cancelled: ctx.Err,
	}
}

func (s *search) run() {
	s.startFromLevels()
	for range s.goal.MaxRows - 1 {
		if s.poll(); s.stop != Completed {
			return
		}
		s.bound.addRow()
	}
	s.lowerBound = unreachable
	s.seedCells(func(_, _ int, least int64) { s.lowerBound = min(s.lowerBound, least) })
	if s.lowerBound >= unreachable {
		return
	}

	// Each beam costs up to eight times the last, so together they leave about half the nodes for the proof.
	for width := 1; width*s.bound.cells() <= maxBeam && s.nodes < s.goal.NodeLimit/16; width *= 8 {
		s.beam(width)
	}
	s.seeds(s.descend)
}

// startFromLevels tries the tables of levels and their doublings. They never straddle, so there is mostly an answer
// however soon the search stops.
func (s *search) startFromLevels() {
	for _, seed := range s.goal.Levels {
		if seed < s.goal.MinBlock || seed > s.goal.MaxSeed {
			continue
		}
		plain := Table{{Size: seed}}
		for _, level := range s.goal.Levels {
			plain = plain.grow(level, 1)
		}
		if _, waste := plain.fit(s.histogram); len(plain) <= s.goal.MaxRows && waste <= s.bestWaste {
			s.best, s.bestWaste = plain, waste
		}
	}
}

// poll looks at the clock and the context. The caller of run tells a cancelled context from the time limit.
func (s *search) poll() {
	if s.cancelled() != nil || time.Now().After(s.deadline) {
		s.stop = TimeLimit
	}
}

// step counts a unit of work, and reports whether the search may go on.
func (s *search) step() bool {
	if s.steps++; s.steps%pollSteps == 0 {
		s.poll()
	}
	return s.stop == Completed
}

// visit counts a node, and reports whether the search may go on.
func (s *search) visit() bool {
	if s.nodes == s.goal.NodeLimit {
		s.stop = cmp.Or(s.stop, NodeLimit)
	}
	if s.stop == Completed {
		s.nodes++
	}
	return s.step()
}

// promising reports whether a table with so many rows, the last in a cell, might be finished to beat the best so far. It
// needs at least the given number of rows more.
func (s *search) promising(rows, needed, cell int, waste int64) bool {
	if rows+needed > s.goal.MaxRows {
		return false
	}
	least := s.bound.least
	return waste+least[s.goal.MaxRows-rows][cell] < s.bestWaste ||
		(rows+needed < len(s.best) && waste+least[len(s.best)-1-rows][cell] <= s.bestWaste)
}

// seedCells calls visit for each pair of cells that the seeds can lie in, with a lower bound on the waste of such a
// table. The first cell is -1 for a table with one seed.
func (s *search) seedCells(visit func(first, second int, least int64)) {
	b := s.bound
	lowest, highest := b.cell(s.goal.MinBlock), b.cell(s.goal.MaxSeed)
	for second := highest; second >= lowest; second-- {
		size := max(b.low[second], s.goal.MinBlock)
		visit(-1, second, b.waste(-1, second, size)+b.least[s.goal.MaxRows-1][second])
		for first := lowest; first <= second && s.goal.MaxRows > 1; first++ {
			waste := b.waste(-1, first, max(b.low[first], s.goal.MinBlock)) + b.waste(first, second, size)
			visit(first, second, waste+b.least[s.goal.MaxRows-2][second])
		}
	}
}

// seeds calls visit for every promising choice of seeds, with s.table set to them.
func (s *search) seeds(visit func(node)) {
	b := s.bound
	s.seedCells(func(first, second int, least int64) {
		if least > s.bestWaste || least >= unreachable {
			return
		}
		for large := min(b.low[second+1]-1, s.goal.MaxSeed); large >= max(b.low[second], s.goal.MinBlock) && s.step(); large-- {
			if first < 0 {
				s.seed(0, large, visit)
				continue
			}
			for small := max(b.low[first], s.goal.MinBlock); small < min(b.low[first+1], large) && s.stop == Completed; small++ {
				s.seed(small, large, visit)
			}
		}
	})
}

// seed calls visit if a table with these seeds is promising. The small seed is 0 for a table with one.
func (s *search) seed(small, large int64, visit func(node)) {
	// The first level that is not below the seeds is a row, and so a sum of them.
	if g := s.goal.Levels; large > s.goal.MaxSeed || !s.visit() || g[g.above(large-1)]%gcd(small, large) != 0 {
		return
	}
	b := s.bound
	n, below := node{Row: Row{Size: large}, cell: b.cell(large), idleSeed: small > 0}, -1
	s.table = s.table[:0]
	if small > 0 {
		below = b.cell(small)
		n.waste = b.waste(-1, below, small)
		s.table = append(s.table, Row{Size: small})
	}
	n.waste += b.waste(below, n.cell, large)
	s.table = append(s.table, n.Row)
	if s.promising(len(s.table), b.rowsNeeded(large), n.cell, n.waste) {
		visit(n)
	}
}

func gcd(a, b int64) int64 {
	for a != 0 {
		a, b = b%a, a
	}
	return b
}

// descend tries every way to finish s.table, whose top is n.
func (s *search) descend(n node) {
	s.expand(n, func(child node) {
		s.table = append(s.table, child.Row)
		s.descend(child)
		s.table = s.table[:len(s.table)-1]
	})
}

// expand calls visit for every promising row that can follow s.table, whose top is n. If the table is finished it
// becomes the best instead.
func (s *search) expand(n node, visit func(node)) {
	g, b, rows := s.goal.Levels, s.bound, len(s.table)
	if n.Size == g.root() {
		if !n.idleSeed && s.promising(rows, 0, n.cell, n.waste) {
			s.best, s.bestWaste = slices.Clone(s.table), n.waste
		}
		return
	}
	level := g[g.above(n.Size)]
	for right := rows - 1; right >= 0; right-- {
		size := n.Size + s.table[right].Size
		if size > level {
			continue
		}
		needed := b.rowsNeeded(size)
		if !s.visit() || rows+1+needed > s.goal.MaxRows {
			return // A smaller row needs no fewer after it.
		}
		child := node{Row: Row{Size: size, K: rows - right}, cell: b.cell(size), idleSeed: n.idleSeed && right > 0}
		child.waste = n.waste + b.waste(n.cell, child.cell, size)
		if s.promising(rows+1, needed, child.cell, child.waste) && s.fits(right, n.Size) {
			visit(child)
		}
	}
}

// fits reports whether a block of a row of s.table, and all that it splits into, can lie at an offset with no straddle.
func (s *search) fits(row int, offset int64) bool {
	g, size := s.goal.Levels, s.table[row].Size
	above := g.above(size)
	if offset%g[above]+size > g[above] {
		return false
	}
	// A block that starts on a boundary of every level that it could cross splits as it does at offset 0.
	if above == 0 || offset%g[above-1] == 0 || s.table[row].K == 0 {
		return true
	}
	return s.step() && s.fits(row-1, offset) && s.fits(row-s.table[row].K, offset+s.table[row-1].Size)
}
