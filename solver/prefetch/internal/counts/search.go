package counts

import "github.com/ioplan/ioplan/solver/internal/bitset"

// search is the state of one longest-path search, which lowers the sink's label and every label that must follow.
//
// A drop passes back in time along the constraints, by sweeps, and forward in time along the flow, which must stay
// tight. Each label then has dropped by the sink's drop less its distance to the sink in reduced costs. Only the part
// beyond the drop of the nearest open arc is applied, so that a search leaves alone whatever is farther than that.
type search struct {
	z       int32 // The sink's lowered label.
	common  int32 // The greatest drop of a node with an open arc. Every label is taken to drop at least this far.
	nearest int32 // That node.
	deepest int32 // The lowest node with a drop.
	reach   int32 // The lowest node swept.

	pulled  *bitset.Set // The nodes whose E the flow has pulled down, and whose S has yet to follow.
	dropped *bitset.Set // Those whose S has followed, and that no sweep has passed since.

	// For the sweep under way, at node u:
	least   nodeLabel // The least E after u.
	idle    nodeLabel // The least E from u+F on, or the sink's label.
	bestEnd []int32   // By node after u: the node of the least E from there on.
}

// A search settles the nodes in stretches, from the last back. A sweep of everything at once would have to be repeated
// for each time that the longest path turns back along the flow. A stretch is a multiple of the longest window or idle
// arc at its end, which the next sweep must cover again: a small one where an open arc may end the search soon, or
// where the flow is complete and turns many drops back.
const (
	stretchPresent = 8
	stretchPast    = 3
	leastStretch   = 64
)

// longestPath lowers the sink by up to drop, until a path from an open arc to it is tight, and sends flow along that.
// It returns how far the sink fell.
func (g *network) longestPath(drop int32) (fall int32, found bool) {
	drop = min(g.z-g.oldZ+1, drop)
	if g.lower(drop, g.oldTop); g.search.common == 0 || g.stopped {
		return drop, false
	}
	g.augment(g.foundPath)
	return drop - g.search.common, true
}

// foundPath yields the steps by which the sink's drop reached the nearest open arc, from that arc on.
func (g *network) foundPath(yield func(step) bool) {
	u := g.search.nearest
	for arc := (step{kind: backward, from: g.nodes[u].out}); yield(arc); {
		t := g.cause(u).s
		next := step{forward, u, t}
		if t == self {
			next, t = step{kind: leave, from: u}, u
		}
		if !yield(next) || t == sink {
			return
		}
		if a := g.cause(t).e; a == self {
			arc, u = step{kind: enter, from: t}, t
		} else {
			arc, u = step{kind: backward, from: a}, g.arcs[a].from
		}
	}
}

// minimize lowers the sink as far as the flow allows. The source stands in for an open arc.
func (g *network) minimize() { g.lower(g.z-g.nodes[source].s+1, g.top+1) }

// lower drops the sink's label, and every other label as far as it must follow. Stretches are short from past down.
func (g *network) lower(drop, past int32) {
	q := &g.search
	q.z, q.common, q.deepest, q.reach = g.z-drop, 0, g.top, g.top
	floor, overlap := g.top+1, min(g.k, g.top)*8
	for below := (backlog{g.top, g.top, q.z, g.top}); below.start > 0 && !g.stopped; overlap = below.start - floor {
		if floor > past {
			floor = int32(max(int64(floor)-max(stretchPresent*int64(overlap), leastStretch), int64(past)))
		} else {
			floor = max(floor-max(stretchPast*overlap, leastStretch), source)
		}
		below = g.sweep(below, floor)
		for g.followFlow(); q.dropped.Max() >= 0 && !g.stopped; g.followFlow() {
			for t := int32(q.dropped.Max()); t >= 0 && !g.stopped; t = int32(q.dropped.Max()) {
				below = below.join(g.sweep(backlog{t, t, infinite, t - g.f}, floor))
			}
		}
	}
	if !g.stopped {
		g.commit()
	}
}

// commit moves the labels by what they dropped beyond the common part.
func (g *network) commit() {
	q := &g.search
	common, ceiling := q.common, int32(-infinite)
	first := min(q.deepest, g.oldTop) / stride
	if first > 0 {
		ceiling = g.ceiling[first-1]
	}
	for i := first; i*stride <= g.top; i++ {
		nodes := g.nodes[i*stride : min((i+1)*stride, g.top+1)]
		for j := range nodes {
			v := &nodes[j]
			v.e -= max(v.eDrop-common, 0)
			v.s -= max(v.sDrop-common, 0)
			v.eDrop, v.sDrop = 0, 0
			ceiling = max(ceiling, v.s)
		}
		g.ceiling[i] = ceiling
	}
	g.z = q.z + common
}

// pull hands a node's drop on to the heads of the arcs that carry flow from it.
func (g *network) pull(v *node) {
	q := &g.search
	empty := false
	for i := v.out; i != 0; i = g.arcs[i].next {
		switch a := &g.arcs[i]; {
		case a.units == 0:
			empty = true
		case a.to == open:
			q.common, q.nearest = v.sDrop, a.from
			return
		case v.sDrop > g.nodes[a.to].eDrop:
			g.nodes[a.to].eDrop, g.cause(a.to).e = v.sDrop, i
			q.pulled.Add(int(a.to))
		}
	}
	if empty {
		g.prune(v)
	}
}

// followFlow carries drops forward in time, along the flow, and notes where the next sweeps are needed.
func (g *network) followFlow() {
	q := &g.search
	for t := q.pulled.Next(0); t >= 0 && g.spend(1); t = q.pulled.Next(t) {
		q.pulled.Remove(t)
		v := &g.nodes[t]
		if v.eDrop <= q.common {
			continue
		}
		q.dropped.Add(t)
		drop := v.eDrop
		if v.units == 1 { // S may stay up to c above E. With more units it must equal E, and with none, E + c.
			drop -= g.c - (v.s - v.e)
		}
		if drop > max(v.sDrop, q.common) {
			v.sDrop, g.cause(int32(t)).s = drop, self
			g.pull(v)
		}
	}
}
