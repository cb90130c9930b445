package round

import (
	"context"
	"slices"

	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Walk goes through the requests once and chooses the fetches, from one plan or from a plan for each window.
//
// A block that will be requested again is known by the rank of its next request, the requests being ranked by disk and
// then by index. It counts as cached from the moment that its fetch is chosen.
type Walk struct {
	p         *prefetch.Problem
	diskOf    []int32
	rankOf    []int32 // By request.
	requestAt []int32 // By rank.
	disks     []disk
	blocks    []block

	cached, missing *bitset.Set
	finished        []int32 // Blocks that are not requested again, in order of last use.
	dropped         int     // How many of those have been evicted.
	free            int
	extraSlots      int

	cursor  int
	horizon int // Where the plan ends. It is free to evict a block that is not needed before then.
	clock   int64
	cost    int64
	fetched []bool // By request: whether its block has been fetched since its last use.
}

type disk struct {
	firstRank, endRank int
	starts, evictions  float64 // What the plan has granted and the walk has not used.
	freeAt             int64   // When its last fetch ends.
	freeBefore         int64   // The request before which that fetch would end if the other disks took no time.
}

type block struct {
	since int64 // When it last arrived, left or finished being served.
	after int64 // The first request before which its slot can change hands.
}

// NewWalk prepares a walk. Call Reset before Follow.
func NewWalk(p *prefetch.Problem, disks Disks) *Walk {
	n := len(p.Requests())
	w := &Walk{
		p: p, diskOf: disks.Of, rankOf: make([]int32, n), requestAt: make([]int32, n),
		disks: make([]disk, len(disks.Numbers)), blocks: make([]block, p.BlockCount()),
		finished: make([]int32, 0, p.BlockCount()), fetched: make([]bool, n),
	}
	count := make([]int, len(w.disks))
	for _, b := range p.Requests() {
		count[disks.Of[b]]++
	}
	rank := 0
	for d := range w.disks {
		w.disks[d] = disk{firstRank: rank, endRank: rank}
		rank += count[d]
	}
	for t, b := range p.Requests() {
		d := &w.disks[disks.Of[b]]
		w.rankOf[t], w.requestAt[d.endRank] = int32(d.endRank), int32(t)
		d.endRank++
	}
	return w
}

// Reset returns to time 0, with the given number of slots beside the cache's.
func (w *Walk) Reset(extraSlots int) {
	n := len(w.rankOf)
	w.cached, w.missing = bitset.New(n), bitset.New(n)
	w.finished = w.finished[:0]
	clear(w.fetched)
	w.dropped, w.cursor, w.clock, w.cost = 0, 0, 0, 0
	w.extraSlots, w.free = extraSlots, w.p.Slots()+extraSlots-len(w.p.InitialCache())
	clear(w.blocks)
	for d := range w.disks {
		w.disks[d].freeAt, w.disks[d].freeBefore = 0, 0
	}
	for _, t := range w.p.First() {
		if int(t) < n {
			w.missing.Add(int(w.rankOf[t]))
		}
	}
	for _, b := range w.p.InitialCache() {
		w.keep(b, w.p.First()[b])
	}
}

// Follow serves the next count requests by a plan whose request 0 is the first of them. The plan is cut into as many
// equal parts as there are shifts, and each part is rounded with its own.
func (w *Walk) Follow(ctx context.Context, plan Plan, shifts []float64, count int) error {
	requests, next, base := w.p.Requests(), w.p.Next(), w.cursor
	w.horizon = base + len(plan.Evicted)
	for d := range w.disks {
		w.disks[d].starts, w.disks[d].evictions = 0, 0
	}
	for rank := w.cached.Next(0); rank >= 0; rank = w.cached.Next(rank + 1) {
		if t := int(w.requestAt[rank]); t < w.horizon {
			w.disks[w.diskOf[requests[t]]].evictions += plan.Evicted[t-base]
		}
	}
	part, shift := (len(plan.Evicted)+len(shifts)-1)/len(shifts), 0.0
	for step := range count {
		if step&(sim.PollMask>>6) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if step%part == 0 {
			for d := range w.disks {
				w.disks[d].starts += shifts[step/part] - shift
				w.disks[d].evictions += shifts[step/part] - shift
			}
			shift = shifts[step/part]
		}
		for d, share := range plan.Starts[step*len(w.disks):][:len(w.disks)] {
			for w.disks[d].starts += share; w.disks[d].starts >= 1 && w.start(&w.disks[d]); {
				w.disks[d].starts--
			}
		}
		t := w.cursor
		if w.serve(); int(next[t]) < w.horizon {
			w.disks[w.diskOf[requests[t]]].evictions += plan.Evicted[int(next[t])-base]
		}
	}
	return nil
}

// FollowBelady serves the requests before end with no plan: only a miss evicts, and it evicts the block needed last.
func (w *Walk) FollowBelady(ctx context.Context, end int) error {
	for w.horizon = w.cursor; w.cursor < end; w.serve() {
		if w.cursor&(sim.PollMask>>6) == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// serve serves the next request.
func (w *Walk) serve() {
	t := w.cursor
	b, rank := w.p.Requests()[t], int(w.rankOf[t])
	if !w.cached.Has(rank) {
		w.demand(&w.disks[w.diskOf[b]], rank)
	}
	w.cached.Remove(rank)
	w.keep(b, w.p.Next()[t])
	w.cursor++
	w.clock = max(w.clock, w.blocks[b].since) + 1
	w.blocks[b] = block{since: w.clock, after: int64(w.cursor)}
}

// Fork returns a walk that goes on from here by itself. It may be used at the same time as w.
func (w *Walk) Fork() *Walk {
	fork := *w
	fork.disks, fork.blocks = slices.Clone(w.disks), slices.Clone(w.blocks)
	fork.finished, fork.fetched = slices.Clone(w.finished), slices.Clone(w.fetched)
	clone := func(from *bitset.Set) *bitset.Set {
		to := bitset.New(len(w.rankOf))
		for rank := from.Next(0); rank >= 0; rank = from.Next(rank + 1) {
			to.Add(rank)
		}
		return to
	}
	fork.cached, fork.missing = clone(w.cached), clone(w.missing)
	return &fork
}

// keep records a cached block and its next request.
func (w *Walk) keep(b, request int32) {
	if int(request) == len(w.rankOf) {
		w.finished = append(w.finished, b)
		return
	}
	w.missing.Remove(int(w.rankOf[request]))
	w.cached.Add(int(w.rankOf[request]))
}

// start uses one of the plan's starts on a disk, or reports false to have it wait.
func (w *Walk) start(d *disk) bool {
	rank := w.missing.Next(d.firstRank)
	if rank < 0 || rank >= d.endRank {
		d.evictions-- // The plan evicts a block and fetches it back, and here it has stayed.
		return true
	}
	if victim, ok := w.spareSlot(); ok {
		w.fetch(rank, victim)
		return true
	}
	victim, granted := w.victim()
	if !granted && w.extraSlots < len(w.disks)-1 {
		// It would have taken an extra slot. Waiting costs less than an eviction that the plan does not make up for.
		return false
	}
	sooner := victim < int(w.requestAt[rank])
	if sooner && (!granted || d.evictions >= 1) {
		d.evictions--
		return true
	}
	w.fetch(rank, w.evict(victim))
	return true
}

// demand fetches the block of the request that is due, with a start that has been waiting if there is one.
func (w *Walk) demand(d *disk, rank int) {
	if d.starts >= 1 {
		d.starts--
	}
	victim, ok := w.spareSlot()
	if !ok {
		request, _ := w.victim()
		victim = w.evict(request)
	}
	w.fetch(rank, victim)
}

// spareSlot takes an empty slot, or else that of a block that is not requested again.
func (w *Walk) spareSlot() (victim int32, ok bool) {
	switch {
	case w.free > 0:
		w.free--
		return prefetch.NoVictim, true
	case w.dropped < len(w.finished):
		w.dropped++
		return w.finished[w.dropped-1], true
	}
	return 0, false
}

// victim returns the next request of the block needed last among those that the plan lets go, or else among all.
func (w *Walk) victim() (request int, granted bool) {
	last, lastGranted := -1, -1
	for i := range w.disks {
		d := &w.disks[i]
		if rank := w.cached.Prev(d.endRank - 1); rank >= d.firstRank {
			t := int(w.requestAt[rank])
			last = max(last, t)
			if d.evictions >= 1 || t >= w.horizon {
				lastGranted = max(lastGranted, t)
			}
		}
	}
	if lastGranted < 0 {
		return last, false
	}
	return lastGranted, true
}

// evict removes the block whose next request is the given one, and returns its number.
func (w *Walk) evict(request int) int32 {
	b := w.p.Requests()[request]
	w.cached.Remove(int(w.rankOf[request]))
	w.missing.Add(int(w.rankOf[request]))
	if request < w.horizon {
		w.disks[w.diskOf[b]].evictions--
	}
	return b
}

// fetch brings a block as early as its disk and its victim allow.
func (w *Walk) fetch(rank int, victim int32) {
	request, fetchTime := w.requestAt[rank], w.p.FetchTime()
	b := w.p.Requests()[request]
	d := &w.disks[w.diskOf[b]]
	start, after := max(d.freeAt, w.blocks[b].since), w.blocks[b].after
	if victim != prefetch.NoVictim {
		start, after = max(start, w.blocks[victim].since), max(after, w.blocks[victim].after)
		w.blocks[victim].since = start
	}
	w.keep(b, request)
	d.freeAt = start + fetchTime
	w.blocks[b] = block{since: d.freeAt, after: after}
	w.fetched[request] = true

	from := max(after, d.freeBefore)
	hidden := min(max(int64(request)-from, 0), fetchTime)
	w.cost += fetchTime - hidden
	d.freeBefore = from + hidden
}

// Cached returns the blocks in the cache that are requested again.
func (w *Walk) Cached() []int32 {
	var blocks []int32
	for rank := w.cached.Next(0); rank >= 0; rank = w.cached.Next(rank + 1) {
		blocks = append(blocks, w.p.Requests()[w.requestAt[rank]])
	}
	return blocks
}

// outcome measures the walk so far, all but its Stall.
func (w *Walk) outcome() Outcome {
	stall := w.clock - int64(w.cursor)
	used := int64(w.p.Slots() + w.extraSlots - w.free)
	return Outcome{RoundedStall: stall, Cost: max(w.cost, stall), ExtraSlots: int(max(0, used-w.p.CacheSize()))}
}
