package readahead

import (
	"context"

	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// machine plays the requests one at a time against the cache and the disks.
type machine struct {
	problem  *prefetch.Problem
	blocks   *blocks
	runs     runs
	disks    []disk
	waiting  *bitset.Set // The free disks that have a queue.
	free     int64       // Empty slots.
	schedule prefetch.Schedule
	ended    int // The fetches of the schedule that have delivered. They all take as long, so those are the first.
	now      int64
}

type disk struct {
	busy  bool
	queue []guess
	head  int // The guesses before it are done with.
}

func newMachine(p *prefetch.Problem, order Order, maxWindow int64) *machine {
	b := newBlocks(p, order)
	return &machine{
		problem: p, blocks: b, runs: runs{blocks: b, maxWindow: maxWindow},
		disks: make([]disk, p.DiskCount()), waiting: bitset.New(p.DiskCount()), free: p.CacheSize() - int64(len(p.InitialCache())),
	}
}

func (m *machine) play(ctx context.Context) error {
	enqueue := m.enqueue
	for i, current := range m.problem.Requests() {
		if i&(sim.PollMask>>4) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		m.deliver()
		m.runs.see(i, current, enqueue)
		for !m.startFetches(current) {
			m.now = m.nextEnd()
			m.deliver()
		}
		m.now++
	}
	return nil
}

func (m *machine) nextEnd() int64 { return m.schedule[m.ended].Start + m.problem.FetchTime() }

func (m *machine) deliver() {
	for ; m.ended < len(m.schedule) && m.nextEnd() <= m.now; m.ended++ {
		number := m.schedule[m.ended].Block
		m.blocks.touch(number)
		d := m.blocks.all[number].disk
		if m.disks[d].busy = false; m.disks[d].head < len(m.disks[d].queue) {
			m.waiting.Add(int(d))
		}
	}
}

func (m *machine) enqueue(g guess) {
	number := m.blocks.all[g.block].disk
	d := &m.disks[number]
	if len(d.queue) == cap(d.queue) && 2*d.head >= len(d.queue) {
		d.queue, d.head = d.queue[:copy(d.queue, d.queue[d.head:])], 0
	}
	if d.queue = append(d.queue, g); !d.busy {
		m.waiting.Add(int(number))
	}
}

// startFetches starts all that can start now, and reports whether the current request can be served.
func (m *machine) startFetches(current int32) bool {
	switch b := m.blocks.all[current]; {
	case b.state == cached:
		m.blocks.touch(current)
	case b.state == missing && !m.disks[b.disk].busy:
		m.start(current) // At most half the cache is on its way, so there is a victim.
	}
	for number := m.waiting.Next(0); number >= 0 && int64(len(m.schedule)-m.ended) < m.problem.CacheSize()/2; number = m.waiting.Next(number) {
		m.waiting.Remove(number)
		for d := &m.disks[number]; d.head < len(d.queue) && !d.busy; d.head++ {
			if g := d.queue[d.head]; m.blocks.all[g.block].state == missing && m.runs.stands(g) {
				m.start(g.block) // Two blocks or more are cached if no slot is free, and the current one is the latest.
			}
		}
	}
	return m.blocks.all[current].state == cached
}

func (m *machine) start(number int32) {
	f := prefetch.Fetch{Start: m.now, Block: number, Evict: prefetch.NoVictim}
	if m.free > 0 {
		m.free--
	} else {
		f.Evict = m.blocks.recency.First()
		m.blocks.recency.Remove(f.Evict)
		m.blocks.all[f.Evict].state = missing
	}
	b := &m.blocks.all[number]
	b.state, m.disks[b.disk].busy = coming, true
	m.waiting.Remove(int(b.disk))
	m.schedule = sim.Append(m.schedule, f, len(m.problem.Requests()))
}
