package bundledlp

import (
	"context"
	"math"
)

// group is the disks that may share a bundle.
type group struct {
	firstDisk, disks int
	chains           *chains
}

// pricer finds the bundles of least reduced cost: s(B) plus what the rows' prices charge for each interval.
//
// It is a dynamic program over [chains], from the last request to the first. rest(a, v) is the least that further
// intervals can add to a bundle that has reached node v, with an interval that starts at a. Adding none adds 0.
type pricer struct {
	model *model
	// An interval (a, b) of disk d is charged atStart[d][a] + atEnd[d][b].
	atStart, atEnd [][]float64
	weight         float64 // Multiplies s(B).
	largest        float64 // The greatest size of a charge, for judging rounding error.

	group group
	rests []float64 // A ring of rows, one for each start within reach.
}

func newPricer(m *model, prices []float64) *pricer {
	n, p := m.requests(), &pricer{model: m}
	for d, upcoming := range m.upcoming {
		atStart, atEnd := make([]float64, n), make([]float64, n+1)
		var busy float64 // The sum of the disk's prices before t.
		for t := range n {
			atStart[t], atEnd[t+1] = busy-prices[m.room(t)], -busy
			if due := int(upcoming[t]); due < n {
				atEnd[t+1] += prices[m.due(due)]
			}
			busy += prices[m.busy(d, t)]
			p.largest = max(p.largest, math.Abs(busy), math.Abs(atStart[t]), math.Abs(atEnd[t+1]))
		}
		p.atStart, p.atEnd = append(p.atStart, atStart), append(p.atEnd, atEnd)
	}
	return p
}

// each calls visit for each group and each start, from the last to the first. During the call, cheapest may be asked
// for the bundles of that group that begin there.
func (p *pricer) each(ctx context.Context, groups []group, weight float64, visit func(g group, start int)) error {
	p.weight = weight
	for _, g := range groups {
		p.group = g
		if size := g.chains.nodes() * (g.chains.reach + 1); size > len(p.rests) {
			p.rests = make([]float64, size)
		}
		for start := p.model.requests() - 1; start >= 0; start-- {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			rests := p.row(start)
			for v := int32(len(rests) - 1); v > 0; v-- {
				_, rests[v] = p.next(start, v)
			}
			visit(g, start)
		}
	}
	return nil
}

func (p *pricer) row(start int) []float64 {
	c := p.group.chains
	return p.rests[start%(c.reach+1)*c.nodes():][:c.nodes()]
}

// cost returns the least reduced cost of an edge's interval and those after it.
func (p *pricer) cost(start int, l *link) float64 {
	start += int(l.advance)
	disk, end := p.group.firstDisk+int(l.disk), start+int(l.hidden)+1
	if end >= len(p.atEnd[disk]) {
		return math.Inf(1)
	}
	return p.weight*float64(l.stall) + p.atStart[disk][start] + p.atEnd[disk][end] + p.row(start)[l.to]
}

// next returns the best edge from a node and its cost, or nil and 0 if the bundle does best to end there.
func (p *pricer) next(start int, node int32) (best *link, least float64) {
	links := p.group.chains.from(node)
	for k := range links {
		if cost := p.cost(start, &links[k]); cost < least {
			best, least = &links[k], cost
		}
	}
	return best, least
}

// cheapest returns the bundle of least reduced cost among those that begin with an edge from node 0.
func (p *pricer) cheapest(start int, l *link) (b bundle) {
	for ; l != nil; l, _ = p.next(start, l.to) {
		start += int(l.advance)
		b = append(b, interval{p.group.firstDisk + int(l.disk), start, start + int(l.hidden) + 1})
	}
	return b
}
