package bundledlp

import (
	"context"
	"math"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/lp"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// model is the LP of a problem. With t counting requests from 0, its rows are
//
//	room[t]       free[t] = free[t-1] + slots given up after request t-1 - fetches started before request t
//	due[t]        ready[t] = ready[the disk's previous request] + the disk's fetches ended since - the miss at t
//	busy[d][t]    the fetches of disk d under way while request t is served <= 1
//
// Its columns are the bundles, shape by shape and within a shape by start; then evict[t] for each request whose block
// has been cached before; then free[t] and ready[t] for each request.
type model struct {
	*lp.Model

	problem *prefetch.Problem
	disks   round.Disks
	shapes  []shape
	bundles int // How many columns are bundles.
	size    size
	evicts  []int32 // The request of each evict column.
}

type shape struct {
	bundle      bundle // Its disks are numbered as in round.Disks.
	firstColumn int
}

// modelChoice says which LP of a problem to build.
type modelChoice struct {
	z           int
	slots       int  // The initial cache may hold more.
	everyBundle bool // Keep the bundles that split, which take CLP about as long as all the others.
}

func newModel(ctx context.Context, p *prefetch.Problem, disks round.Disks, set modelChoice) (*model, error) {
	n := len(p.Requests())
	dims := dimensions{n, p.FetchTime(), groupSizes(disks.Numbers, set.z)}
	size, err := dims.count()
	if err != nil {
		return nil, err
	}
	columns, entries := size.solvedBundles, size.solvedEntries
	if set.everyBundle {
		columns, entries = size.bundles, size.entries
	}
	m := &model{
		Model:   lp.NewModel(int(size.rows), int(columns)+3*n, int(entries)+6*n),
		problem: p, disks: disks, size: size,
	}
	m.Ceiling = float64(n + p.BlockCount() + set.slots)
	for i := range m.Rows {
		if m.Rows[i].Equal = i < 2*n; !m.Rows[i].Equal {
			m.Rows[i].Limit = 1
		}
	}
	upcoming := m.upcoming()
	firstDisk := 0
	for _, group := range dims.groups {
		shapes{group, n, p.FetchTime(), func(b bundle) bool {
			if !set.everyBundle && b.splits(p.FetchTime()) {
				return true
			}
			b = slices.Clone(b)
			for i := range b {
				b[i].disk += firstDisk
			}
			m.addBundles(b, upcoming)
			return ctx.Err() == nil
		}}.list()
		firstDisk += group
	}
	m.bundles = len(m.Columns)
	m.addEvictions(set.slots)
	m.addBalances(upcoming)
	return m, ctx.Err()
}

func (m *model) requests() int           { return len(m.problem.Requests()) }
func (m *model) room(t int) int32        { return int32(t) }
func (m *model) due(t int) int32         { return int32(m.requests() + t) }
func (m *model) busy(d, t int) int32     { return int32((2+d)*m.requests() + t) }
func (m *model) placements(b bundle) int { return m.requests() - b.end() + 1 }

// upcoming returns, for each disk and each t up to n, the disk's first request from t on, or n.
func (m *model) upcoming() [][]int {
	n := m.requests()
	upcoming := make([][]int, len(m.disks.Numbers))
	for d := range upcoming {
		upcoming[d] = make([]int, n+1)
		upcoming[d][n] = n
		for t := n - 1; t >= 0; t-- {
			if upcoming[d][t] = t; int(m.disks.Of[m.problem.Requests()[t]]) != d {
				upcoming[d][t] = upcoming[d][t+1]
			}
		}
	}
	return upcoming
}

// addBundles adds a column for each place where a shape fits. Counted from 0, an interval starts just before request
// start, and ends just before request end-1.
func (m *model) addBundles(b bundle, upcoming [][]int) {
	m.shapes = append(m.shapes, shape{b, len(m.Columns)})
	stall := float64(b.stall(m.problem.FetchTime()))
	var entries []lp.Entry
	for offset := range m.placements(b) {
		entries = entries[:0]
		for k, i := range b {
			if k > 0 && b[k-1].start == i.start {
				entries[len(entries)-1].Value++
			} else {
				entries = append(entries, lp.Entry{Row: m.room(offset + i.start), Value: 1})
			}
		}
		for _, i := range b {
			if t := upcoming[i.disk][offset+i.end-1]; t < m.requests() {
				entries = append(entries, lp.Entry{Row: m.due(t), Value: -1})
			}
			for t := i.start; t < i.end-1; t++ {
				entries = append(entries, lp.Entry{Row: m.busy(i.disk, offset+t), Value: 1})
			}
		}
		m.Add(stall, math.Inf(1), entries...)
	}
}

// addEvictions adds a column for each gap between two uses of a block. A block that is not used again gives up its slot
// for nothing, and one that was never cached is always a miss.
func (m *model) addEvictions(slots int) {
	p, n := m.problem, m.requests()
	m.Rows[m.room(0)].Limit = float64(slots - len(p.InitialCache()))
	for t := range n {
		m.Rows[m.due(t)].Limit = -1
	}
	gap := func(from, to int) {
		if to < n {
			m.Rows[m.due(to)].Limit = 0
			m.Add(0, 1, lp.Entry{Row: m.room(from), Value: -1}, lp.Entry{Row: m.due(to), Value: 1})
			m.evicts = append(m.evicts, int32(to))
		} else if from < n {
			m.Rows[m.room(from)].Limit++
		}
	}
	for _, block := range p.InitialCache() {
		gap(0, int(p.First()[block]))
	}
	for t, next := range p.Next() {
		gap(t+1, int(next))
	}
}

// addBalances adds the columns that carry free slots and fetched blocks forward.
func (m *model) addBalances(upcoming [][]int) {
	carry := func(row func(int) int32, from, to int) {
		entries := []lp.Entry{{Row: row(from), Value: 1}}
		if to < m.requests() {
			entries = append(entries, lp.Entry{Row: row(to), Value: -1})
		}
		m.Add(0, math.Inf(1), entries...)
	}
	for t, block := range m.problem.Requests() {
		carry(m.room, t, t+1)
		carry(m.due, t, upcoming[m.disks.Of[block]][t+1])
	}
}

// plan reads a solution as a fractional schedule.
func (m *model) plan(values []float64) round.Plan {
	disks := len(m.disks.Numbers)
	plan := round.Plan{Starts: make([]float64, m.requests()*disks), Evicted: make([]float64, m.requests())}
	for _, s := range m.shapes {
		for offset, x := range values[s.firstColumn:][:m.placements(s.bundle)] {
			for _, i := range s.bundle {
				plan.Starts[(offset+i.start)*disks+i.disk] += x
			}
		}
	}
	for k, t := range m.evicts {
		plan.Evicted[t] = values[m.bundles+k]
	}
	return plan
}
