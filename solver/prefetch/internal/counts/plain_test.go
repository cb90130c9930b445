package counts

import (
	"math"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// plainArc says x(to) >= x(from) + weight. Node 2t is E(t), node 2t+1 is S(t), and node 2n is the source.
type plainArc struct {
	from, to     int
	weight, flow int64
}

// plainArcs writes out every constraint, in order of the arcs' heads, with the flow that the objective starts from.
func plainArcs(p *prefetch.Problem, c int64) (arcs []plainArc) {
	requests := p.Requests()
	seen, cold := map[int32]bool{}, int64(0)
	for _, block := range p.InitialCache() {
		seen[block] = true
	}
	add := func(from, to int, weight int64) {
		if from >= 0 {
			arcs = append(arcs, plainArc{from: from, to: to, weight: weight})
		}
	}
	for t, block := range requests {
		e, s := 2*t, 2*t+1
		if !seen[block] {
			seen[block], cold = true, cold+1
		}
		add(2*len(requests), e, cold)
		window := map[int32]bool{}
		for u := t; u >= 0; u-- {
			// A window that grows without gaining a block follows from the shorter one, since S never falls.
			if !window[requests[u]] {
				window[requests[u]] = true
				add(2*u+1, e, int64(len(window))-p.CacheSize())
			}
		}
		add(e-2, e, 0)
		add(s-2*int(p.FetchTime()), e, 0)
		arcs = append(arcs, plainArc{from: s, to: e, weight: -c, flow: 1})
		add(e, s, 0)
		add(s-2, s, 0)
	}
	return arcs
}

// longest returns the longest residual distances from the source by Bellman-Ford, and the arc that gave each.
func longest(arcs []plainArc, source int) (label []int64, via []*plainArc) {
	label, via = slices.Repeat([]int64{math.MinInt64 / 2}, source+1), make([]*plainArc, source+1)
	label[source] = 0
	for changed := true; changed; {
		changed = false
		for i := range arcs {
			a := &arcs[i]
			if label[a.from]+a.weight > label[a.to] {
				label[a.to], via[a.to], changed = label[a.from]+a.weight, a, true
			}
			if a.flow > 0 && label[a.to]-a.weight > label[a.from] {
				label[a.from], via[a.from], changed = label[a.to]-a.weight, a, true
			}
		}
	}
	return label, via
}

// solvePlain returns the optimal value and the least optimal S(n), by successive longest paths.
func solvePlain(p *prefetch.Problem, inFlight int) (value, fetches int64) {
	n, c := len(p.Requests()), min(int64(inFlight), p.CacheSize()-1)
	arcs, source, last := plainArcs(p, c), 2*n, 2*n-1
	value = -c * int64(n)
	for left := p.FetchTime(); ; {
		label, via := longest(arcs, source)
		if left == 0 {
			return value, label[last]
		}
		units, signs := left, map[*plainArc]int64{}
		for node := last; node != source; {
			if a := via[node]; a.to == node {
				signs[a], node = 1, a.from
			} else {
				signs[a], node, units = -1, a.to, min(units, a.flow)
			}
		}
		for a, sign := range signs {
			a.flow += sign * units
		}
		value, left = value+units*label[last], left-units
	}
}

// valueOf returns the objective for the given S with the least E that it allows, or -1 if some E would exceed its S.
func valueOf(p *prefetch.Problem, inFlight int, started []int32) int64 {
	n := len(started)
	label := make([]int64, 2*n+1)
	for t, s := range started {
		label[2*t+1] = int64(s)
	}
	for _, a := range plainArcs(p, min(int64(inFlight), p.CacheSize()-1)) {
		if need := label[a.from] + a.weight; a.to%2 == 0 {
			label[a.to] = max(label[a.to], need)
		} else if need > label[a.to] {
			return -1
		}
	}
	value := p.FetchTime() * label[2*n-1]
	for t := range n {
		value -= label[2*t+1] - label[2*t]
	}
	return value
}
