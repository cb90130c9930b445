package counts

const (
	// The prefix of a rush is this part of the trace, or if that is more, rushCachefuls times k requests up to a third.
	rushPart      = 16
	rushCachefuls = 256
	rushSearches  = 16 // A rush gives up after this many searches of the whole network,
	rushTrial     = 3  // and after this many unless half the units have arrived.
)

// rush is for a flow whose paths run side by side through the whole trace, as in a long loop. They differ in weight only
// by how they begin and end, yet each weight would take a search of everything, and every stage would choose them anew.
//
// So it solves a prefix in which each unit is promised the heaviest way on from where it leaves. If those ways seldom
// meet, they are all tight together, and one blocking flow takes the units to the sink. A broken promise costs only
// time: any flow through the prefix is a valid start. It reports whether the work is over.
func (s *solver) rush(v *survey) bool {
	if v.pins != nil && !v.both() {
		return true
	}
	last := int32(max(int64(s.n)/rushPart, min(rushCachefuls*int64(s.k), int64(s.n)/3), 1))
	g := newNetwork(s.program, v.promising(last))
	st := newStages(g)
	if st.length = last + 1; !s.run(st, false) {
		return true
	}
	g.openAfter(last)
	if v.check(g); s.ctx.Err() != nil {
		return true
	}
	v.z = v.behind.heaviest
	g.value = -int64(s.c) * int64(s.n) // Each unit will add the sink's label, which counts all but these earnings:
	for _, p := range v.pins {
		g.value += int64(s.c - (p.s - p.e))
	}
	st = newStages(g.expand(v))
	for searches := 0; !st.g.stopped && !st.finished(); searches++ {
		if searches == rushSearches || searches == rushTrial && 2*st.g.left > s.f {
			return false
		}
		s.report(st.done())
		st.advance()
	}
	if !st.g.stopped {
		s.finish(st.g)
	}
	return true
}

// promising returns the outline of the requests up to last, with one more node that stands for the rest of the trace.
// The window to that node weighs as much as the heaviest way on, as far as it can. Nothing may be pinned.
func (v *survey) promising(last int32) outline {
	o := v.whole()
	o.next = append(o.next[:last:last], last+1)
	for i, first := range o.warm {
		o.warm[i] = min(first, last+1)
	}
	weight := v.ahead.weight[last]
	for u := last - 1; u > 0; u-- {
		if next := &o.next[u-1]; *next >= last {
			if *next = last; weight < v.ahead.weight[u] {
				*next, weight = last+1, weight+1
			}
		}
	}
	blocks := v.ahead.weight[last] - v.c + v.k - 1
	o.next[last-1], o.skips = -2, []skip{{after: last, length: blocks, blocks: blocks}}
	return o
}

// openAfter cuts a solved network short by its last node. The flow that went further is left on open arcs.
func (g *network) openAfter(last int32) {
	for u := int32(source); u <= last; u++ {
		for i := g.nodes[u].out; i != 0; i = g.arcs[i].next {
			if a := &g.arcs[i]; a.to > last && a.units > 0 {
				g.exits = append(g.exits, exit{u, a.units})
				a.units = 0
			}
		}
	}
	for _, e := range g.exits {
		if e.from <= last {
			g.send(e.from, open, e.units)
		}
	}
	g.top, g.left = last, g.f
}
