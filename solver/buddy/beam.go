package buddy

import (
	"cmp"
	"slices"
)

const (
	// maxBeam bounds the width of a beam times the number of cells.
	maxBeam = 1 << 18
	// maxSeedRange is the most seed sizes for which a beam starts from every pair.
	maxSeedRange = 512
	// likelyRequests and likelyMultiple bound the seeds that a beam starts from otherwise.
	likelyRequests = 32
	likelyMultiple = 8
)

// path is a partial table in a beam.
type path struct {
	node
	below *path
}

// layer holds partial tables of one length: for each cell, the few with the least waste so far. Tables that have yet to
// use their small seed are kept apart, so that they cannot crowd out those that are sure to be valid.
type layer struct {
	width   int
	buckets [][]*path
}

func (l *layer) add(n node, below *path) {
	at := 2 * n.cell
	if n.idleSeed {
		at++
	}
	bucket := l.buckets[at]
	rank := len(bucket)
	for rank > 0 && bucket[rank-1].waste > n.waste {
		rank--
	}
	if rank < l.width {
		l.buckets[at] = slices.Insert(bucket[:min(len(bucket), l.width-1)], rank, &path{n, below})
	}
}

// beam looks for a better table, row by row, keeping only so many partial tables for each cell.
func (s *search) beam(width int) {
	newLayer := func() *layer { return &layer{width: width, buckets: make([][]*path, 2*s.bound.cells())} }
	current, next := newLayer(), newLayer()
	s.likelySeeds(func(n node) {
		if n.idleSeed {
			next.add(n, &path{node: node{Row: s.table[0]}})
		} else {
			current.add(n, nil)
		}
	})
	for rows := 1; rows <= s.goal.MaxRows && s.stop == Completed; rows++ {
		s.table = make(Table, rows)
		for _, bucket := range slices.Backward(current.buckets) {
			for _, p := range bucket {
				for i, at := rows-1, p; at != nil; i, at = i-1, at.below {
					s.table[i] = at.Row
				}
				s.expand(p.node, func(child node) { next.add(child, p) })
			}
		}
		current, next = next, newLayer()
	}
}

// likelySeeds is like seeds, but where there are too many it takes only those that come from the heaviest requests or
// a level by division, each with the partners that would make up the level.
func (s *search) likelySeeds(visit func(node)) {
	if s.goal.MaxSeed-s.goal.MinBlock < maxSeedRange {
		s.seeds(visit)
		return
	}
	g := s.goal.Levels
	for _, level := range g[g.above(s.goal.MinBlock-1) : g.above(s.goal.MaxSeed-1)+1] {
		s.likelySeedsOf(level, visit)
	}
}

func (s *search) likelySeedsOf(level int64, visit func(node)) {
	low := s.goal.MinBlock
	sizes := []int64{low}
	for size := level; size >= low; size /= 2 {
		sizes = append(sizes, size)
	}
	heaviest := slices.SortedStableFunc(slices.Values(s.histogram), func(a, b Demand) int { return cmp.Compare(b.Weight, a.Weight) })
	for _, d := range heaviest[:min(len(heaviest), likelyRequests)] {
		sizes = append(sizes, d.Size%level, (d.Size+1)/2, (d.Size+2)/3, (d.Size+3)/4)
	}
	sizes = slices.DeleteFunc(sizes, func(size int64) bool { return size < low || size > level })
	slices.Sort(sizes)
	sizes = slices.Compact(sizes)

	for i, size := range sizes {
		s.seed(0, size, visit)
		for _, small := range sizes[:i] {
			s.seed(small, size, visit)
		}
		for rest := level - size; rest >= max(low, level-likelyMultiple*likelyMultiple*size); rest -= size {
			for parts := int64(1); parts <= likelyMultiple; parts++ {
				if other := rest / parts; rest%parts == 0 && other >= low && other != size {
					s.seed(min(size, other), max(size, other), visit)
				}
			}
		}
	}
}
