package prefetcher

import "github.com/ioplan/ioplan/solver/realunits"

// slot is the state of one block.
type slot struct {
	data              []byte
	held, dirty       bool
	arriving, writing bool
	leaving           bool // It is dropped as soon as its transfer completes.
}

type lane struct {
	waiting   []action
	completed int
	started   chan struct{} // Closed when the latest transfer is about to call the source.
}

func (p *Prefetcher) stopped() bool { return p.finishing || p.ctx.Err() != nil }

// advance takes all the actions that can be taken. Like all in this file, it is called with the lock held.
func (p *Prefetcher) advance() {
	for !p.stopped() && p.taken < len(p.plan.actions) && p.take(p.plan.actions[p.taken]) {
		p.taken++
	}
}

// take reports false if the action must wait.
func (p *Prefetcher) take(a action) bool {
	s, size := &p.slots[a.block], p.plan.blocks[a.block].Size
	if a.afterStep > p.ended {
		return false
	}
	switch a.kind {
	case realunits.Drop:
		s.leaving = true
		p.dropIfIdle(a.block)
		return true
	case realunits.Write:
		s.writing = true
	default:
		if s.held || !p.memory.fits(size) {
			return false
		}
		*s = slot{held: true, arriving: true, data: p.memory.take(size)}
	}
	switch {
	case a.kind != realunits.Allocate:
		l := &p.lanes[a.lane]
		l.waiting = append(l.waiting, a)
		p.startTransfers(l)
	case s.data != nil:
		s.arriving = false
	default:
		p.working.Go(func() { p.complete(a, p.newBuffer(size)) })
	}
	return true
}

func (p *Prefetcher) dropIfIdle(block int32) {
	if s := &p.slots[block]; s.leaving && !s.arriving && !s.writing {
		p.memory.release(s.data)
		*s = slot{}
	}
}

func (p *Prefetcher) startTransfers(l *lane) {
	for !p.stopped() && len(l.waiting) > 0 && l.waiting[0].afterTransfers <= l.completed {
		a, before, started := l.waiting[0], l.started, make(chan struct{})
		l.waiting, l.started = l.waiting[1:], started
		block, data := p.plan.blocks[a.block], p.slots[a.block].data
		p.working.Go(func() {
			if data == nil {
				data = p.newBuffer(block.Size)
			}
			if before != nil {
				<-before
			}
			close(started)
			if err := transfer(p.ctx, p.source, block, data, a.kind == realunits.Write); err != nil {
				p.fail(err)
				return
			}
			p.complete(a, data)
		})
	}
}

// complete takes the lock.
func (p *Prefetcher) complete(a action, data []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, l := &p.slots[a.block], &p.lanes[a.lane]
	switch a.kind {
	case realunits.Write:
		s.writing, s.dirty = false, false
		l.completed++
		p.stats.Writes++
	case realunits.Fetch:
		l.completed++
		p.stats.Fetches++
		fallthrough
	default:
		s.arriving, s.data = false, data
	}
	p.dropIfIdle(a.block)
	p.startTransfers(l)
	p.advance()
	select {
	case p.changed <- struct{}{}:
	default:
	}
}
