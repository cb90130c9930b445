package counts

// backlog describes the dropped labels whose effect a sweep has yet to carry to earlier nodes.
type backlog struct {
	start  int32 // The node to sweep first, or 0 if there is nothing to do.
	lo     int32 // The lowest node whose E has dropped.
	lowest int32 // The least label among them.
	idleTo int32 // The highest node that an idle arc or an arc to the sink can lower.
}

func (f backlog) join(other backlog) backlog {
	if f.start == 0 {
		return other
	} else if other.start == 0 {
		return f
	}
	return backlog{max(f.start, other.start), min(f.lo, other.lo), min(f.lowest, other.lowest), max(f.idleTo, other.idleTo)}
}

// A nodeLabel is a label with its node, packed so that the least of several is found without a branch.
type nodeLabel int64

func labelAt(label, node int32) nodeLabel { return nodeLabel(label)<<32 | nodeLabel(uint32(node)) }
func (m nodeLabel) label() int32          { return int32(m >> 32) }
func (m nodeLabel) node() int32           { return int32(m) }

// sweep applies every forward arc to the nodes from the backlog's start down to floor. It stops early once labels that
// have not dropped outdo all that have, and returns what remains to be done below the floor.
func (g *network) sweep(f backlog, floor int32) backlog {
	q, r := &g.search, &g.stairs
	r.reset(f.start)
	q.least, q.idle, q.bestEnd[f.start+1] = labelAt(infinite-g.k+1, f.start), labelAt(q.z, sink), f.start
	for u, last := f.start, max(floor, 1); u >= last; {
		stop := max(u&^(stride-1), last)
		g.sweepStride(u, stop, &f)
		u, q.reach = stop-1, min(q.reach, stop)
		for t := int32(q.dropped.Max()); t > u; t = int32(q.dropped.Max()) {
			q.dropped.Remove(int(t))
			f.lo, f.lowest = min(f.lo, t), min(f.lowest, g.nodes[t].e-g.nodes[t].eDrop)
		}
		if u < g.oldTop {
			g.past++
		} else {
			g.present++
		}
		holder := q.idle.node()
		idleDone := holder != sink && holder < f.lo || g.allBelow(min(u, f.idleTo), f.lowest+q.common)
		if !g.spend(stride) || idleDone && q.bestEnd[r.bottom] < f.lo {
			return backlog{}
		}
	}
	if floor > source {
		f.start = max(q.bestEnd[r.bottom], q.idle.node()-g.f, floor)
		return f
	}
	g.sweepSource()
	return backlog{}
}

// allBelow reports whether no S up to the given node can exceed the label.
func (g *network) allBelow(u, label int32) bool { return u < 0 || g.ceiling[u/stride] <= label }

// sweepStride is the solver's inner loop. It sweeps the nodes from u down to stop.
func (g *network) sweepStride(u, stop int32, f *backlog) {
	q, r, nodes := &g.search, &g.stairs, g.nodes[:g.top+1]
	r.prepare(u + 1)
	r.prepare(u)
	least, idle, common := q.least, q.idle, q.common
	for ; u >= stop; u-- {
		v := &nodes[u]
		step := int32(1)
		if next := g.next[u-1] + 1; next == u+1 {
			step = 0
		} else if next > r.bottom { // This is r.widen, which the compiler does not inline.
			r.best--
		} else if next < 0 {
			step = g.cross(u, func(_, _ int32) {})
		} else if r.take(next); r.steps == 0 {
			r.bottom = u + 1
		}
		if t := uint(u + g.f); t < uint(len(nodes)) {
			idle = min(idle, labelAt(nodes[t].e-max(nodes[t].eDrop, common), int32(t)))
		}
		e := v.e - max(v.eDrop, common)
		if drop := v.s - min(idle.label(), r.best); drop > max(v.sDrop, common) {
			why := g.cause(u)
			v.sDrop, why.s, q.deepest = drop, q.bestEnd[r.bottom], min(q.deepest, u)
			if idle.label() <= r.best {
				why.s = idle.node()
			}
			if v.units > 0 { // Then E need only stay at or below S; otherwise it must stay c below.
				drop -= v.s - v.e
				g.pull(v)
				common = q.common
			}
			if v.e-drop < e {
				e, v.eDrop, why.e = v.e-drop, drop, self
				f.lo, f.lowest = min(f.lo, u), min(f.lowest, e)
			}
		}
		step -= least.label()
		least = min(least, labelAt(e, u))
		q.bestEnd[u] = least.node()
		if step += least.label(); uint32(step) <= 1 {
			r.push(u, step)
		} else {
			r.leap(u, step)
		}
	}
	q.least, q.idle = least, idle
}

// sweepSource ends a sweep that has passed the first request.
func (g *network) sweepSource() {
	q, r := &g.search, &g.stairs
	q.reach = source
	g.widenToSource(func(_, _ int32) {})
	bound, via := q.z, int32(sink)
	if r.best < bound {
		bound, via = r.best, q.bestEnd[r.bottom]
	}
	if v := &g.nodes[source]; v.s-bound > max(v.sDrop, q.common) {
		v.sDrop, g.cause(source).s, q.deepest = v.s-bound, via, source
		g.pull(v)
	}
}
