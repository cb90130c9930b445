package exhaust

import (
	"math"

	"github.com/ioplan/ioplan/solver/realunits"
)

// set is a set of blocks.
type set uint16

func (s set) has(block int32) bool { return s>>block&1 != 0 }

// state is all that matters for the future. Its times are what is left, from now.
type state struct {
	running     int64
	transfer    [maxBlocks]int64 // Until the block's fetch or write completes.
	busy        [maxDisks][2]int64
	held, dirty set
	writing     set // The blocks whose transfer is a write.
	step        int16
}

type move struct {
	kind  realunits.Kind
	block int32
}

// The moves that are no actions.
const (
	begin = realunits.Drop + 1 + iota
	wait
)

// rules knows the moves of a problem.
type rules struct {
	p *realunits.Problem
	// By step: the blocks that it uses, changes and creates.
	uses, changes, creates []set
	// By step, from its turn on: the blocks whose content some step needs, those that are dead, and the durations.
	needed, dead []set
	left         []int64
}

func newRules(p *realunits.Problem) rules {
	n := len(p.Durations())
	r := rules{
		p: p, uses: make([]set, n), changes: make([]set, n), creates: make([]set, n),
		needed: make([]set, n+1), dead: make([]set, n+1), left: make([]int64, n+1),
	}
	for block, b := range p.Blocks() {
		if b.Temporary {
			r.dead[n] |= 1 << block
		}
	}
	for step := n - 1; step >= 0; step-- {
		for use := p.Starts()[step]; use < p.Starts()[step+1]; use++ {
			bit, access := set(1)<<p.Uses()[use], p.Accesses()[use]
			if r.uses[step] |= bit; access != realunits.Read {
				r.changes[step] |= bit
			}
			if access == realunits.Create {
				r.creates[step] |= bit
			}
		}
		r.needed[step] = (r.needed[step+1] | r.uses[step]) &^ r.creates[step]
		r.dead[step] = r.dead[step+1]&^r.uses[step] | r.creates[step]
		r.left[step] = r.left[step+1] + p.Durations()[step]
	}
	return r
}

func (r *rules) cached() (blocks set) {
	for _, block := range r.p.Cached() {
		blocks |= 1 << block
	}
	return blocks
}

func (r *rules) start() state { return r.sweep(state{held: r.cached()}) }

func (r *rules) bytes(blocks set) (sum int64) {
	for block, b := range r.p.Blocks() {
		if blocks.has(int32(block)) {
			sum += b.Size
		}
	}
	return sum
}

// settled returns the held blocks that no transfer is moving.
func (r *rules) settled(s *state) set {
	blocks := s.held
	for block, left := range s.transfer {
		if left > 0 {
			blocks &^= 1 << block
		}
	}
	return blocks
}

// idle returns the settled blocks that no step is using.
func (r *rules) idle(s *state) set {
	if s.running > 0 {
		return r.settled(s) &^ r.uses[s.step-1]
	}
	return r.settled(s)
}

// sweep drops what is dead, and what is clean and never needed.
func (r *rules) sweep(s state) state {
	gone := r.idle(&s) & (r.dead[s.step] | ^s.dirty&^r.needed[s.step])
	s.held, s.dirty = s.held&^gone, s.dirty&^gone
	return s
}

// moves yields the states that one move leads to, and the time that it takes.
func (r *rules) moves(s state, yield func(next state, m move, took int64)) {
	p := r.p
	free, settled := p.CacheBytes()-r.bytes(s.held), r.settled(&s)
	cramped := false // Whether anything lacks only room. A drop can wait until then.
	if uses := r.uses[s.step]; s.running == 0 && uses&^r.creates[s.step]&^s.held == 0 && uses&s.held&^settled&(^s.writing|r.changes[s.step]) == 0 {
		if cramped = r.bytes(uses&^s.held) > free; !cramped {
			next := s
			next.held, next.dirty, next.running = s.held|uses, s.dirty|r.changes[s.step], p.Durations()[s.step]
			next.step++
			yield(next, move{kind: begin}, 0)
		}
	}
	unchanged := settled
	if s.running > 0 {
		unchanged &^= r.changes[s.step-1]
	}
	for block := range int32(len(p.Blocks())) {
		switch busy := &s.busy[p.DiskOf()[block]]; {
		case (r.needed[s.step] &^ s.held).has(block) && busy[0] == 0 && p.Blocks()[block].Size > free:
			cramped = true
		case (r.needed[s.step] &^ s.held).has(block) && busy[0] == 0:
			next := r.occupy(s, block, 0, p.ReadTimes()[block])
			next.held |= 1 << block
			yield(next, move{realunits.Fetch, block}, 0)
		case (unchanged & s.dirty &^ r.dead[s.step]).has(block) && busy[1] == 0:
			next := r.occupy(s, block, 1, p.WriteTimes()[block])
			next.dirty, next.writing = s.dirty&^(1<<block), s.writing|1<<block
			yield(next, move{realunits.Write, block}, 0)
		}
	}
	for block, droppable := int32(0), r.idle(&s)&^s.dirty; cramped && block < maxBlocks; block++ {
		if droppable.has(block) {
			next := s
			next.held &^= 1 << block
			yield(next, move{realunits.Drop, block}, 0)
		}
	}
	if took := s.advance(); took > 0 {
		yield(r.sweep(s), move{kind: wait}, took)
	}
}

func (r *rules) occupy(s state, block int32, direction int, busy int64) state {
	index := r.p.DiskOf()[block]
	d := r.p.Disks()[index]
	if s.busy[index][direction], s.transfer[block] = busy, busy+d.Latency; !d.Duplex {
		s.busy[index] = [2]int64{busy, busy}
	}
	return s
}

// advance lets time pass until the next thing ends, and returns how long that took, or 0 if nothing is under way.
func (s *state) advance() int64 {
	each := func(do func(left *int64)) {
		do(&s.running)
		for block := range s.transfer {
			do(&s.transfer[block])
		}
		for disk := range s.busy {
			do(&s.busy[disk][0])
			do(&s.busy[disk][1])
		}
	}
	took := int64(math.MaxInt64)
	each(func(left *int64) {
		if *left > 0 {
			took = min(took, *left)
		}
	})
	if took == math.MaxInt64 {
		return 0
	}
	each(func(left *int64) { *left = max(0, *left-took) })
	for block, left := range s.transfer {
		if left == 0 {
			s.writing &^= 1 << block
		}
	}
	return took
}

// remaining returns a time that the rest of the workload takes at least: the time it would with unlimited room.
func (r *rules) remaining(s *state) int64 {
	p := r.p
	least, busy, coming := s.running+r.left[s.step], s.busy, r.needed[s.step]
	for step := int(s.step); coming != 0; step++ {
		for _, block := range p.Uses()[p.Starts()[step]:p.Starts()[step+1]] {
			disk := p.DiskOf()[block]
			switch {
			case !coming.has(block):
			case !s.held.has(block):
				busy[disk][0] += p.ReadTimes()[block]
				least = max(least, busy[disk][0]+p.Disks()[disk].Latency+r.left[step])
			case !s.writing.has(block):
				least = max(least, s.transfer[block]+r.left[step])
			}
		}
		coming &^= r.uses[step]
	}
	return least
}
