package counts

import "github.com/ioplan/ioplan/solver/internal/bitset"

// tight holds the tight arcs among the nodes from some floor to top, and the state of a depth-first search over them.
//
// The tight windows from one S end at all the marked nodes of a range, and so do its tight idle arcs. So the search
// finds an end that it has not seen by one look into a set, however many arcs there are.
type tight struct {
	inUse  bool
	links  []link  // By top - node.
	nextIn []int32 // By arc: the next arc into the same node.
	// The nodes whose E the search has not seen, by occupancy: those that end a tight window, and those that no later E is
	// below.
	window, idle  [occupancies]*bitset.Set
	contenders    *bitset.Set // During findTight: the window ends that no earlier one is below.
	lastContender int32       // The last of them, or -1.
	opens         []int32     // The nodes with an open arc.
	listed        []int32     // The nodes that this pass has been to.
	path          []step
}

type link struct {
	first, last  int32 // The range of the ends of the tight windows from S. It is empty if last is not positive.
	in, cursor   int32 // The first arc into E, and the first that this pass has yet to try.
	window, idle bool  // Which sets the node belongs in.
	seenE, seenS bool
	listed       bool
}

func (g *network) link(t int32) *link { return &g.tight.links[g.top-t] }

// clearTight forgets all arcs, and makes room for the nodes from floor on.
func (g *network) clearTight(floor int32) {
	x := &g.tight
	for _, set := range [...]**bitset.Set{
		&x.window[passable], &x.window[occupied], &x.idle[passable], &x.idle[occupied], &x.contenders,
	} {
		if *set == nil {
			*set = bitset.New(len(g.nodes) + 1)
		}
		(*set).Clear()
	}
	if x.links == nil {
		x.links, x.listed = make([]link, 0, len(g.nodes)), make([]int32, 0, len(g.nodes))
	}
	clear(x.links)
	x.links, x.opens, x.lastContender = x.links[:g.top+1-floor], x.opens[:0], -1
}

// dismiss takes the ends from one node up to another out of the contenders.
func (x *tight) dismiss(from, to int32) {
	if from > x.lastContender || from == to {
		return
	}
	for t := x.contenders.Next(int(from)); t >= 0 && t < int(to); t = x.contenders.Next(t) {
		x.contenders.Remove(t)
	}
	if to > x.lastContender {
		x.lastContender = int32(x.contenders.Max())
	}
}

// findTight finds the tight arcs in one sweep.
func (g *network) findTight(floor int32) {
	x, r := &g.tight, &g.stairs
	g.clearTight(floor)
	r.reset(g.top)
	marked, least := g.top+1, int32(infinite)-g.k+1 // Contenders from marked on are known to end tight windows.
	for u := g.top; u >= floor && g.spend(1); u-- {
		v, step := &g.nodes[u], int32(1)
		r.prepare(u + 1)
		if u == source {
			g.widenToSource(x.dismiss)
		} else if next := g.next[u-1] + 1; next == u+1 {
			step = 0
		} else if next < 0 {
			step = g.cross(u, x.dismiss)
		} else {
			x.dismiss(next, r.widen(u, next))
		}
		if v.s == r.best {
			if r.bottom < marked {
				g.markWindows(r.bottom, marked)
				marked = r.bottom
			}
			g.link(u).first, g.link(u).last = marked, x.lastContender
		}
		if v.out != 0 {
			g.linkArcsFrom(u)
		}
		if u == source {
			return
		}
		if v.e <= least {
			step, least = step-(least-v.e), v.e
			if u-g.f >= floor && !g.allBelow(u-g.f, v.e-1) {
				g.link(u).idle = true
				g.offer(u)
			}
		}
		if uint32(step) <= 1 {
			r.push(u, step)
		} else {
			x.dismiss(u+1, r.leap(u, step))
		}
		if v.e == least {
			x.contenders.Add(int(u))
			x.lastContender = max(x.lastContender, u)
		}
	}
}

// markWindows marks the contenders from one node up to another as ends of tight windows.
func (g *network) markWindows(from, to int32) {
	contenders := g.tight.contenders
	for t := contenders.Next(int(from)); t >= 0 && t < int(to); t = contenders.Next(t + 1) {
		g.link(int32(t)).window = true
		g.offer(int32(t))
	}
}

func (g *network) linkArcsFrom(u int32) {
	g.prune(&g.nodes[u])
	for i := g.nodes[u].out; i != 0; i = g.arcs[i].next {
		if g.arcs[i].to == open {
			g.tight.opens = append(g.tight.opens, u)
		} else {
			g.linkArc(i)
		}
	}
}

// linkArc lets the search go back along a stored arc.
func (g *network) linkArc(i int32) {
	x, l := &g.tight, g.link(g.arcs[i].to)
	if int(i) >= len(x.nextIn) {
		x.nextIn = append(make([]int32, 0, cap(g.arcs)), x.nextIn...)[:cap(g.arcs)]
	}
	x.nextIn[i], l.in = l.in, i
}

// The occupancies of a node. A search tries passable nodes first, as they make for short paths.
const (
	passable = iota
	occupied
	occupancies
)

// occupancy tells whether more flow can pass through a node, or would have to displace other flow.
func (g *network) occupancy(t int32) int {
	if v := &g.nodes[t]; v.units == 0 || v.s == v.e {
		return passable
	}
	return occupied
}

// offer makes E(t) unseen.
func (g *network) offer(t int32) {
	x, l, occupancy := &g.tight, g.link(t), g.occupancy(t)
	l.seenE = false
	if l.window {
		x.window[occupancy].Add(int(t))
	}
	if l.idle {
		x.idle[occupancy].Add(int(t))
	}
}
