package counts

import "slices"

// A bridge is at least this many times F long, and leaves bridgeMargin times F nodes on either side, in which the units
// of flow can spread out over the residues modulo F.
const (
	leastBridge  = 4
	bridgeMargin = 2
)

// bridgesIn returns the bridges that fit into spans of requests that only idle arcs reach.
func (p program) bridgesIn(idle spans) (bridges spans) {
	for _, piece := range idle {
		if hops := piece.length()/p.f - 2*bridgeMargin; hops >= leastBridge {
			first := piece.first + bridgeMargin*p.f
			bridges = append(bridges, span{first, first + hops*p.f - 1})
		}
	}
	return bridges
}

// idleArc returns the arc that carries flow from a node to the one F nodes on, or 0.
func (g *network) idleArc(u int32) int32 {
	i := g.nodes[u].out
	for i != 0 && (g.arcs[i].to != u+g.f || g.arcs[i].units == 0) {
		i = g.arcs[i].next
	}
	return i
}

// falseBridges returns the bridges whose earnings the flow may not deserve. A true one is crossed by an idle arc from
// each of the F nodes before it, so that every request on it gets a unit of its own.
func (g *network) falseBridges() (found spans) {
	for _, s := range g.skips {
		for u := s.after; s.bridge && u > s.after-g.f; u-- {
			if g.idleArc(u) == 0 {
				found = append(found, span{g.request(s.after) + 1, g.request(s.after) + s.length})
				break
			}
		}
	}
	return found
}

// expand returns the whole network with the flow of an outline, which has no false bridges and has passed the survey's
// check. It uses up both. The result has stopped if the context ends.
func (g *network) expand(v *survey) *network {
	w := newNetwork(g.program, g.whole())
	w.search.bestEnd, v.ahead, v.behind.detour = v.ahead.weight, direction{}, nil
	w.top, w.z, w.left, w.value, w.paths = w.n, v.z, g.left, g.value, g.paths
	arcs := len(g.arcs)
	for _, s := range g.skips {
		if s.bridge {
			arcs += int(s.length)
		}
	}
	if g.left > 0 {
		arcs = int(w.n + w.n/4) // The flow has yet to cross the trace.
	}
	if !w.allocate(arcs) {
		return w
	}
	pins, ceiling := v.pins, int32(0)
	for t := int32(1); t <= w.n && w.spend(1); t++ {
		node := &w.nodes[t]
		node.s = v.behind.weight[w.n+1-t]
		if node.e = node.s - w.c; len(pins) > 0 && pins[0].request == t {
			node.e, pins = pins[0].e, pins[1:]
		}
		ceiling = max(ceiling, node.s)
		w.ceiling[t/stride] = ceiling
	}
	for u := int32(source); u <= g.top && w.spend(1); u++ {
		w.nodes[g.request(u)].units = g.nodes[u].units
		for i := g.nodes[u].out; i != 0; i = g.arcs[i].next {
			w.copyArc(g, g.arcs[i])
		}
	}
	for _, s := range g.skips {
		first := g.request(s.after) + 1
		for t := first; s.bridge && t < first+s.length && w.spend(1); t++ {
			w.nodes[t].units = 1
			w.send(t, t+w.f, 1)
		}
	}
	w.tight.nextIn, v.behind = v.behind.weight, direction{}
	return w
}

// copyArc sends the flow of an outline's arc. An arc over a bridge ends at the first request of the bridge that it reaches.
func (g *network) copyArc(outlined *network, a arc) {
	if a.units == 0 {
		return
	}
	from, to := outlined.request(a.from), a.to
	if to != open {
		if to = outlined.request(a.to); outlined.bridged(a) {
			to = from + g.f
		}
	}
	g.send(from, to, a.units)
}

// bridged reports whether an arc crosses a bridge, none of which may be false.
func (g *network) bridged(a arc) bool {
	if a.to-a.from != g.f || g.request(a.to)-g.request(a.from) == g.f {
		return false
	}
	i, _ := slices.BinarySearchFunc(g.skips, a.from, func(s skip, node int32) int { return int(s.after - node) })
	return g.skips[i].bridge
}
