package counts

import (
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/internal/pages"
)

const (
	surveyCost  = 14 * time.Nanosecond // For each request, in one direction.
	surveyChunk = 1 << 12              // The requests between looks at the context: a group of the staircase.
)

// survey holds the heaviest paths to and from every request, among those that keep to the labels of the pins.
type survey struct {
	program
	// The two directions are mirror images. In ahead, request t has the index t, and paths go on to the sink. In behind it
	// has the index n+1-t, and paths go back to the source.
	ahead, behind direction
	pins          []pin
	z             int32 // The label of the sink.
}

// pin is a request that carries flow, with its labels.
type pin struct{ request, e, s int32 }

// direction is the result of one sweep over the whole trace.
type direction struct {
	weight   []int32 // By index: of the heaviest path from there, with what the request itself earns.
	detour   []uint8 // By index: how much lighter the path gets if it must not leave by an idle arc; 255 for more.
	heaviest int32
	// excess is by how much paths were too heavy for the pins. The pins beyond such a path are raised to fit it.
	excess int32
}

// both surveys in both directions, with nothing pinned, and reports whether the context allowed that.
func (v *survey) both() bool {
	v.pins = nil
	effort.Both(v.threads, v.lookAhead, v.lookBehind)
	v.z = v.behind.heaviest
	return v.ctx.Err() == nil
}

// check pins the flow of a network that spans the trace, and reports whether its labels extend to every request. If so,
// behind holds the S of each. The answer is void if the context has ended.
func (v *survey) check(g *network) bool {
	v.pins = []pin{}
	shift := -g.nodes[source].s
	for t := int32(1); t <= g.top; t++ {
		if node := &g.nodes[t]; node.units > 0 {
			v.pins = append(v.pins, pin{g.request(t), node.e + shift, node.s + shift})
		}
		if s := g.skipAfter(t); s != nil {
			shift += s.shift
		}
	}
	v.z = g.z + shift
	v.lookBehind()
	return v.behind.excess == 0 && v.behind.heaviest <= v.z
}

func (v *survey) lookAhead() {
	next := v.problem.Next()
	v.sweep(&v.ahead, func(first, last int32) []int32 { return next[first-1 : last] }, func(i int) pin {
		p := v.pins[len(v.pins)-1-i]
		return pin{p.request, v.z - p.s, v.z - p.e}
	})
}

func (v *survey) lookBehind() {
	n, requests := v.n, v.problem.Requests()
	latest := slices.Repeat([]int32{n + 1}, v.problem.BlockCount()) // The index, less 1, of each block's latest request.
	for _, block := range v.problem.InitialCache() {
		latest[block] = n
	}
	buffer := make([]int32, min(surveyChunk, n))
	v.sweep(&v.behind, func(first, last int32) []int32 {
		for u := last; u >= first; u-- {
			block := requests[n-u]
			buffer[u-first], latest[block] = latest[block], u-1
		}
		return buffer[:last-first+1]
	}, func(i int) pin {
		p := v.pins[i]
		return pin{n + 1 - p.request, p.e, p.s}
	})
}

// sweep fills a direction from its last index down. For a range of indexes, nextOf gives the index less 1 of each one's
// next request: n if it has none, and n+1 if it is a cold miss. The pins come from pinAt in the order of the sweep.
func (v *survey) sweep(d *direction, nextOf func(first, last int32) []int32, pinAt func(int) pin) {
	if d.weight == nil {
		d.weight, d.detour = pages.Make[int32](int(v.n)+2, 1), pages.Make[uint8](int(v.n)+1, 1)
	}
	w := walker{direction: d, stairs: newStaircase(int(v.n) + 2), n: v.n, c: v.c, f: v.f, least: infinite - v.k + 1}
	w.stairs.reset(v.n)
	d.excess = 0
	for last, pins := v.n, 0; last > 0 && effort.Spend(v.ctx, time.Duration(min(last, surveyChunk))*surveyCost); last -= surveyChunk {
		first := max(last-surveyChunk+1, 1)
		next := nextOf(first, last)
		w.stairs.prepare(last + 1)
		w.stairs.prepare(first + 1)
		for ; pins < len(v.pins) && pinAt(pins).request >= first; pins++ {
			p := pinAt(pins)
			w.walk(p.request, next[p.request-first:], p)
			next = next[:p.request-first]
		}
		w.walk(first, next, pin{})
	}
	d.heaviest = -w.least
}

// walker is a survey's sweep under way. Its staircase holds weights negated, as if they were labels.
type walker struct {
	*direction
	stairs  staircase
	n, c, f int32
	least   int32 // The heaviest weight so far, negated.
	idle    int32 // The heaviest from F indexes on.
	cold    int32 // The cold misses so far.
}

// walk is the survey's inner loop. It takes the indexes that next covers, down to first, which may be pinned.
func (w *walker) walk(first int32, next []int32, p pin) {
	r, least, idle, cold := &w.stairs, w.least, w.idle, w.cold
	weights, detours := w.weight, w.detour[first:][:len(next)]
	for i := len(next) - 1; i >= 0; i-- {
		u, step := first+int32(i), int32(1)
		if next := next[i] + 1; next > r.bottom {
			r.best--
			cold += int32(uint32(w.n+1-next) >> 31)
		} else if next == u+1 {
			step = 0
		} else if r.take(next); r.steps == 0 {
			r.bottom = u + 1
		}
		if t := uint(u + w.f); t < uint(len(weights)) {
			idle = max(idle, weights[t])
		}
		window := max(-r.best, cold)
		weight := max(window, idle)
		detours[i] = uint8(min(weight-window, 255))
		if u == p.request {
			w.excess = max(w.excess, weight-p.e)
			weight = p.s + w.excess
		} else {
			weight += w.c
		}
		weights[u] = weight
		step -= least
		least = min(least, -weight)
		if step += least; step >= 0 {
			r.push(u, step)
		} else {
			r.leap(u, step)
		}
	}
	w.least, w.idle, w.cold = least, idle, cold
}

// slacks calls visit for each request whose slack is at most a limit, in rising order. Both directions must be current.
func (v *survey) slacks(limit int32, visit func(request, slack int32)) {
	ahead, behind := v.ahead.weight, v.behind.weight
	t, before := int32(1), int32(0) // By how much the pin before t was raised.
	for i := 0; i <= len(v.pins); i++ {
		end, room := v.n+1, v.z+v.c+before
		if i < len(v.pins) {
			p := v.pins[i]
			end, room = p.request, room+ahead[p.request]-(v.z-p.e)
			before = behind[v.n+1-p.request] - p.s
		}
		if len(v.pins) > 0 { // Of the paths that are too heavy for two pins, only the heaviest matter.
			for u := t; u < end; u++ {
				room = max(room, ahead[u]+behind[v.n+1-u])
			}
		}
		for ; t < end; t++ {
			if slack := room - ahead[t] - behind[v.n+1-t]; slack <= limit {
				visit(t, slack)
			}
		}
		if t++; end <= v.n {
			visit(end, 0)
		}
	}
}

// near returns the requests on paths whose slack is at most a limit, with those that their idle arcs pass. It also
// returns those of them at which such a path has an arc that is not idle. It closes holes of fewer than the given requests.
func (v *survey) near(limit, hole int32) (all, turning spans) {
	all.add(span{1, 1}, hole)
	v.slacks(limit, func(t, slack int32) {
		reach := t
		if t+v.f <= v.n && slack+v.ahead.weight[t]-v.c-v.ahead.weight[t+v.f] <= limit {
			reach += v.f
		}
		all.add(span{t, reach}, hole)
		if slack+int32(min(v.ahead.detour[t], v.behind.detour[v.n+1-t])) <= limit {
			turning.add(span{t, t}, hole)
		}
	})
	all.add(span{v.n, v.n}, hole)
	return all, turning
}

// started gives up the S that check found, by request from 0.
func (v *survey) started() []int32 {
	started := v.behind.weight[1 : v.n+1]
	for u := 1; u < len(started); u++ {
		started[u] = min(started[u], started[u-1])
	}
	slices.Reverse(started)
	return started
}
