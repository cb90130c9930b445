package online

import (
	"slices"

	"github.com/ioplan/ioplan/solver/realunits"
)

// outlook follows how much the coming steps create, less what dies meanwhile. Victims for that much are picked and written
// ahead of time. They stay as spare blocks until a step needs their room, so nothing is lost if it never does.
//
// The methods do nothing on a nil outlook.
type outlook struct {
	step, frontier int     // The current step, and the last that has been looked at.
	levels         []int64 // By step: all that was created up to it, less all that died before it.
	peaks          []int32 // The steps after the current one whose level is above every later one's.
	dying          int64   // The bytes that die after the frontier.
}

func newOutlook(p *realunits.Problem) *outlook {
	if !slices.Contains(p.Accesses(), realunits.Create) {
		return nil
	}
	return &outlook{frontier: -1, levels: make([]int64, len(p.Durations()))}
}

// reach moves on to a step that has just been served.
func (o *outlook) reach(c *cache, step int) {
	if o == nil {
		return
	}
	if o.step = step; o.frontier < step {
		o.extend(c)
	}
	if len(o.peaks) > 0 && int(o.peaks[0]) == step {
		o.peaks = o.peaks[1:]
	}
}

func (o *outlook) extend(c *cache) {
	p := c.p
	level := o.levels[max(o.frontier, 0)] - o.dying
	o.frontier, o.dying = o.frontier+1, 0
	for use := p.Starts()[o.frontier]; use < p.Starts()[o.frontier+1]; use++ {
		id, next := p.Uses()[use], p.Next()[use]
		b := &c.blocks[id]
		if p.Accesses()[use] == realunits.Create && (b.dying || !b.held) {
			level += b.size
		}
		if b.dying = (next < c.seen || int(next) == len(p.Uses())) && p.DeadBefore(id, next); b.dying {
			o.dying += b.size
		}
	}
	for len(o.peaks) > 0 && o.levels[o.peaks[len(o.peaks)-1]] <= level {
		o.peaks = o.peaks[:len(o.peaks)-1]
	}
	o.levels[o.frontier], o.peaks = level, append(o.peaks, int32(o.frontier))
}

// uncovered returns the room that the steps up to the frontier will need beyond that of the spare blocks.
func (o *outlook) uncovered(c *cache) int64 {
	if o == nil || len(o.peaks) == 0 {
		return 0
	}
	return max(0, o.levels[o.peaks[0]]-o.levels[o.step]-c.victims.spareBytes)
}

// cover picks spare blocks for the steps up to the given one, and reports whether it found enough whose writes can start
// before end. Given -1, it goes on through the view until a step misses a block.
func (o *outlook) cover(c *cache, end int64, until int) bool {
	if o == nil {
		return true
	}
	p := c.p
	for {
		for c.free < o.uncovered(c) {
			if c.victims.unseenBytes == 0 && c.victims.seen.Max() < int(p.Starts()[o.frontier+1]) {
				return false
			}
			id := c.victims.first(p, false)
			b := &c.blocks[id]
			if b.dirty && c.writeFree[b.disk] >= end {
				return false
			}
			if b.dirty {
				c.write(id)
			}
			c.victims.remove(id, b, c.seen)
			c.victims.addSpare(id, b)
		}
		next := o.frontier + 1
		if until >= 0 && next > until || next == len(o.levels) || next > o.step+c.rule.View || until < 0 && o.misses(c, next) {
			return true
		}
		o.extend(c)
	}
}

func (o *outlook) misses(c *cache, step int) bool {
	for use := c.p.Starts()[step]; use < c.p.Starts()[step+1]; use++ {
		if b := &c.blocks[c.p.Uses()[use]]; b.next == use && !b.held && c.p.Accesses()[use] != realunits.Create {
			return true
		}
	}
	return false
}
