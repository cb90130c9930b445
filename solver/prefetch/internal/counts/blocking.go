package counts

import "slices"

// saturate sends all the flow that the tight arcs among the nodes from floor on can take.
//
// Within a pass, a node from which the search failed stays closed. A later path may give it a way out, so passes go on
// until one finds nothing.
func (g *network) saturate(floor int32) {
	x := &g.tight
	g.findTight(floor)
	x.inUse = true
	defer func() { x.inUse = false }()
	for before := int64(-1); g.paths > before && g.left > 0 && !g.stopped; {
		before = g.paths
		for i := len(x.opens) - 1; i >= 0; i-- {
			u := x.opens[i]
			for found := true; found && g.arcs[g.nodes[u].out].units > 0 && !g.link(u).seenS; {
				found = g.findPath(u)
			}
		}
		for _, t := range x.listed {
			l := g.link(t)
			l.seenS, l.listed = false, false
			g.offer(t)
		}
		x.listed = x.listed[:0]
	}
}

// see marks a half of a node as seen.
func (g *network) see(t int32, isS bool) {
	x, l := &g.tight, g.link(t)
	if !l.listed {
		l.listed, l.cursor, x.listed = true, l.in, append(x.listed, t)
	}
	if isS {
		l.seenS = true
		return
	}
	l.seenE = true
	occupancy := g.occupancy(t)
	x.window[occupancy].Remove(int(t))
	x.idle[occupancy].Remove(int(t))
}

// target returns the node that a step leads to, and whether it leads to its S.
func (g *network) target(s step) (t int32, isS bool) {
	switch s.kind {
	case forward:
		return s.to, false
	case backward:
		return g.arcs[s.from].from, true
	}
	return s.from, s.kind == enter
}

// stepFromS returns a tight step from S(u) to something unseen.
func (g *network) stepFromS(u int32) (step, bool) {
	x, l, s := &g.tight, g.link(u), g.nodes[u].s
	if s == g.z {
		return step{forward, u, sink}, true
	}
	for occupancy := range occupancies {
		best := int32(infinite)
		if l.last > 0 {
			if t := int32(x.window[occupancy].Next(int(l.first))); t >= 0 && t <= l.last {
				best = t
			}
		}
		if u+g.f <= min(best, g.top) {
			if t := int32(x.idle[occupancy].Next(int(u + g.f))); t >= 0 && g.nodes[t].e == s {
				best = min(best, t)
			}
		}
		if best != infinite {
			return step{forward, u, best}, true
		}
	}
	back := step{kind: leave, from: u}
	return back, !l.seenE && g.room(back) > 0
}

// stepFromE returns a tight step from E(t) to something unseen.
func (g *network) stepFromE(t int32) (step, bool) {
	l := g.link(t)
	if !l.seenS && g.occupancy(t) == passable {
		return step{kind: enter, from: t}, true
	}
	for ; l.cursor != 0; l.cursor = g.tight.nextIn[l.cursor] {
		if a := &g.arcs[l.cursor]; a.units > 0 && !g.link(a.from).seenS {
			return step{kind: backward, from: l.cursor}, true
		}
	}
	return step{}, false
}

// findPath searches depth first from the open arc of a node, and sends flow if it reaches the sink.
func (g *network) findPath(u int32) bool {
	x := &g.tight
	x.path = append(x.path[:0], step{kind: backward, from: g.nodes[u].out})
	for len(x.path) > 0 && g.spend(1) {
		t, isS := g.target(x.path[len(x.path)-1])
		if t == sink {
			g.augment(slices.Values(x.path))
			g.reopen()
			return true
		}
		g.see(t, isS)
		var s step
		var ok bool
		if isS {
			s, ok = g.stepFromS(t)
		} else {
			s, ok = g.stepFromE(t)
		}
		if ok {
			x.path = append(x.path, s)
		} else {
			x.path = x.path[:len(x.path)-1]
		}
	}
	return false
}

// reopen lets later paths use the nodes of the latest one.
func (g *network) reopen() {
	x := &g.tight
	for _, s := range x.path[:len(x.path)-1] {
		if t, isS := g.target(s); isS {
			g.link(t).seenS = false
		} else {
			g.offer(t)
		}
	}
}
