package bound

import (
	"context"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch/internal/plan"
)

// pollWork is about how many table entries are filled between looks at a context.
const pollWork = 1 << 18

// EntryCost is the work of filling an entry of the whole-slot tables. A row costs as much as rowEntries more.
const (
	EntryCost  = time.Nanosecond
	rowEntries = 8
)

// The values of diskProgram.mask.
const (
	allRows  = -1
	lastRows = 1
)

// diskProgram is the problem that one disk faces alone once stall and slots have prices.
//
// Time runs backwards, as in package plan. V(t,B) is the least cost of the requests before t, if the disk has B units
// of draining left after request t. With s the disk's share of the stall before t+1, and m the slot price at t:
//
//	V(t+1,B) = min(V(t+1,B-1) + s,  m*ceil(B/F) + G(max(B-1, 0)))
//	G(B)     = min(V(t,B+F),  V(t,B) + the slot prices in the gap of t)     if t is on this disk, and else V(t,B)
//
// The second term of the first line needs ceil(B/F) <= k-1, and V(0,B) = s*B. The table holds a window of each row,
// less the window's first value. A window of k-1 fetches loses nothing; a narrower one gives an estimate from above.
type diskProgram struct {
	model *plan.Model
	disk  int32
	share []int32 // By request, and one more.
	rent  []int64 // By request, and one more: the sum of the slot prices before it.
	low   []int32 // By request, and one more: the multiple of F at which the window starts.
	table []int32
	width int // Of a window: 1 more than a multiple of F.
	mask  int // Row t lies at t&mask: with allRows all are kept, and with lastRows two.
}

func (p *diskProgram) row(t int) []int32 { return p.table[t&p.mask*p.width:][:p.width] }

// value returns V(t,B). A disk under the window is taken to be at its foot, and one over it to stall.
func (p *diskProgram) value(t, backlog int) int32 {
	i := max(backlog-int(p.low[t]), 0)
	over := max(i-p.width+1, 0)
	return p.table[t&p.mask*p.width+i-over] + int32(over)*p.share[t]
}

// keepCost returns the price of keeping the gap of a request. It is capped where a fetch is sure to be no dearer.
func (p *diskProgram) keepCost(t int) int32 {
	limit := p.model.FetchTime()*int64(p.share[t]) + 1
	if previous := p.model.Previous[t]; previous != plan.Cold {
		limit = min(limit, p.rent[t]-p.rent[previous+1])
	}
	return int32(limit)
}

// solve fills the table and adds to base[t] what it takes off row t. It reports whether it ran to the end.
func (p *diskProgram) solve(ctx context.Context, base []int64) bool {
	fetchTime := int(p.model.FetchTime())
	buffer := make([]int32, p.width+fetchTime)
	for backlog := range p.row(0) {
		p.table[backlog] = int32(backlog) * p.share[0]
	}
	held := make([]int32, p.width-1)
	for i := range held {
		held[i] = int32(i/fetchTime + 1)
	}
	var work int
	for t := range p.model.Len() {
		if work += p.width + rowEntries; work > pollWork {
			if !effort.Spend(ctx, time.Duration(work)*EntryCost) {
				return false
			}
			work = 0
		}
		// G starts one under the next row's window. It is foot there, and then g.
		low, foot, g := int(p.low[t+1]), int32(0), p.row(t)
		switch {
		case p.model.Disk(t) == p.disk:
			p.unfold(t, low-1, buffer)
			g = buffer[:p.width]
			keep, fetched := p.keepCost(t), buffer[fetchTime:][:len(g)]
			for i, kept := range g {
				g[i] = min(kept+keep, fetched[i])
			}
			if foot, g = g[0], g[1:]; low == 0 {
				foot = min(p.value(t, 0)+keep, p.value(t, fetchTime))
			}
		case low != int(p.low[t]):
			p.unfold(t, low-1, buffer)
			foot, g = buffer[0], buffer[1:]
		}
		base[t+1] += int64(foot)
		relax(p.row(t + 1)[1:], g, held, foot, p.share[t+1], int32(p.rent[t+1]-p.rent[t]))
	}
	return effort.Spend(ctx, time.Duration(work)*EntryCost)
}

// unfold writes V(t,B) to out, for B from first on.
func (p *diskProgram) unfold(t, first int, out []int32) {
	row, skip := p.row(t), first-int(p.low[t])
	i := min(max(-skip, 0), len(out))
	clear(out[:i])
	if skip += i; i < len(out) && skip < len(row) {
		i += copy(out[i:], row[skip:])
	}
	for v := p.value(t, first+i); i < len(out); i++ {
		out[i] = v
		v += p.share[t]
	}
}

// relax computes a row of V past its first value, which is always 0. It takes nearly all the time, and runs faster in
// a function of its own, where every variable has a register.
//
//go:noinline
func relax(row, g, held []int32, foot, share, slot int32) {
	g, held = g[:len(row)], held[:len(row)]
	var v int32
	for i := range row {
		v = min(v+share, g[i]-foot+held[i]*slot)
		row[i] = v
	}
}

// trace follows the cheapest run through a solved table. It writes the stall before each request and the backlog at
// each, adds the slots that the backlog holds to held, and adds the change in kept gaps to kept.
func (p *diskProgram) trace(stall []float32, backlogs, held, kept []int32) {
	fetchTime, backlog := int(p.model.FetchTime()), 0
	for t := p.model.Len() - 1; t >= 0; t-- {
		backlogs[t] = int32(backlog)
		held[t] += int32(uint32(backlog+fetchTime-1) / uint32(fetchTime))
		backlog = max(backlog-1, 0)
		if p.model.Disk(t) == p.disk {
			if p.value(t, backlog)+p.keepCost(t) < p.value(t, backlog+fetchTime) {
				kept[p.model.Previous[t]+1]++
				kept[t]--
			} else {
				backlog += fetchTime
			}
		}
		row, low := p.row(t), int(p.low[t])
		i := min(max(backlog-low, 0), len(row)-1)
		for i > 0 && row[i] == row[i-1]+p.share[t] {
			i--
		}
		stall[t] = float32(max(backlog-low-i, 0))
		backlog = low + i
	}
}
