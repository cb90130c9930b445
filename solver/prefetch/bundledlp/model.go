package bundledlp

import (
	"math"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/lp"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// model is the LP of a problem, with whichever bundles have been added. With t counting requests from 0, its rows are
//
//	room[t]       free[t] = free[t-1] + slots given up after request t-1 - fetches started before request t
//	due[t]        ready[t] = ready[the disk's previous request] + the disk's fetches ended since - the miss at t
//	busy[d][t]    the fetches of disk d under way while request t is served <= 1
//
// Its columns are evict[t] for each request whose block has been cached before; then free[t] and ready[t] for each
// request; then the bundles.
type model struct {
	*lp.Model

	problem     *prefetch.Problem
	disks       round.Disks
	upcoming    [][]int32 // For each disk and each t up to n: the disk's first request from t on, or n.
	evicts      []int32   // The request of each evict column.
	firstBundle int       // The column of the first bundle.
	scratch     []lp.Entry
}

// newModel returns the LP with no bundle yet, for a cache of the given slots. The initial cache may hold more.
func newModel(p *prefetch.Problem, disks round.Disks, slots int) *model {
	n := len(p.Requests())
	m := &model{Model: lp.NewModel(n*(len(disks.Numbers)+2), 3*n, 6*n), problem: p, disks: disks}
	m.Ceiling = float64(n + p.BlockCount() + slots)
	for i := range m.Rows {
		if m.Rows[i].Equal = i < 2*n; !m.Rows[i].Equal {
			m.Rows[i].Limit = 1
		}
	}
	m.findUpcoming()
	m.addEvictions(slots)
	m.addBalances()
	m.firstBundle = len(m.Columns)
	return m
}

func (m *model) requests() int       { return len(m.problem.Requests()) }
func (m *model) room(t int) int32    { return int32(t) }
func (m *model) due(t int) int32     { return int32(m.requests() + t) }
func (m *model) busy(d, t int) int32 { return int32((2+d)*m.requests() + t) }

func (m *model) findUpcoming() {
	n := m.requests()
	m.upcoming = make([][]int32, len(m.disks.Numbers))
	for d := range m.upcoming {
		upcoming := make([]int32, n+1)
		upcoming[n] = int32(n)
		for t := n - 1; t >= 0; t-- {
			if upcoming[t] = int32(t); int(m.disks.Of[m.problem.Requests()[t]]) != d {
				upcoming[t] = upcoming[t+1]
			}
		}
		m.upcoming[d] = upcoming
	}
}

// addBundle adds the column of a bundle, moved later by offset. Counted from 0, an interval starts just before request
// start, and ends just before request end-1.
func (m *model) addBundle(b bundle, offset int, stall int64) {
	entries := m.scratch[:0]
	for k, i := range b {
		if k > 0 && b[k-1].start == i.start {
			entries[len(entries)-1].Value++
		} else {
			entries = append(entries, lp.Entry{Row: m.room(offset + i.start), Value: 1})
		}
	}
	for _, i := range b {
		if t := int(m.upcoming[i.disk][offset+i.end-1]); t < m.requests() {
			entries = append(entries, lp.Entry{Row: m.due(t), Value: -1})
		}
		for t := i.start; t < i.end-1; t++ {
			entries = append(entries, lp.Entry{Row: m.busy(i.disk, offset+t), Value: 1})
		}
	}
	m.Add(float64(stall), math.Inf(1), entries...)
	m.scratch = entries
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
func (m *model) addBalances() {
	carry := func(row func(int) int32, from, to int) {
		entries := []lp.Entry{{Row: row(from), Value: 1}}
		if to < m.requests() {
			entries = append(entries, lp.Entry{Row: row(to), Value: -1})
		}
		m.Add(0, math.Inf(1), entries...)
	}
	for t, block := range m.problem.Requests() {
		carry(m.room, t, t+1)
		carry(m.due, t, int(m.upcoming[m.disks.Of[block]][t+1]))
	}
}
