package bound

import (
	"context"
	"math"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
)

// maxOffers bounds the length of a menu. Past it neighbours are merged, in favour of the disk.
const maxOffers = 48

// WholeBlocksWork returns about the nanoseconds of a core that [WholeBlocks] takes. It is quadratic.
func WholeBlocksWork(s realunits.Size) int64 {
	return int64(min(float64(s.Steps)*float64(s.Uses+s.Steps*s.DiskCount)*2*maxOffers, 1<<62))
}

// WholeBlocks is [Windows] for problems whose blocks are large beside the windows. A window's excess is moved in whole
// blocks, each by its own disk, so it takes the least time in which some choice of the window's blocks covers it.
func WholeBlocks(ctx context.Context, p *realunits.Problem) (prefetch.Bound, error) {
	steps := len(p.Durations())
	w := wholeWindows{p: p, ends: make([]int64, steps), begins: make([]int64, steps), seen: make([]int, len(p.Blocks()))}
	w.menus, w.taken = make([]menu, len(p.Disks())), make([]int, len(p.Disks()))
	reads, writes := newReadWindows(p, w.ends), newWriteWindows(p, w.ends)
	var clock int64
	for step, duration := range p.Durations() {
		if ctx.Err() != nil {
			return prefetch.Bound{}, ctx.Err()
		}
		clock = max(clock, reads.earliest(step), writes.earliest(step), w.begins[step])
		if writes != nil {
			clock = w.writesUpTo(step, clock)
		}
		clock += duration
		w.ends[step] = clock
		reads.open(step)
		writes.open(step)
		w.readsFrom(step)
	}
	return prefetch.Bound{Stall: clock - p.ServiceTime(), Source: "whole-blocks"}, nil
}

type wholeWindows struct {
	p            *realunits.Problem
	ends, begins []int64
	menus        []menu // By disk, for the window at hand.
	taken        []int  // By disk: a place in its menu.
	spare        menu
	seen         []int // By block: the latest window that has met it.
	window       int
}

// menu lists what a disk can move: at most so many bytes within so much busy time. Both rise.
type menu []load

type load struct{ time, bytes int64 }

// begin starts a window at a step, and returns the bytes by which that step's blocks exceed the cache.
func (w *wholeWindows) begin(step int) (excess int64) {
	w.window++
	for disk := range w.menus {
		w.menus[disk] = append(w.menus[disk][:0], load{})
	}
	for _, block := range w.p.Uses()[w.p.Starts()[step]:w.p.Starts()[step+1]] {
		w.seen[block], excess = w.window, excess+w.p.Blocks()[block].Size
	}
	return excess - w.p.CacheBytes()
}

// readsFrom raises the beginnings of the steps after one whose end is known.
func (w *wholeWindows) readsFrom(from int) {
	p, excess := w.p, w.begin(from)
	for step := from + 1; step < len(w.ends); step++ {
		before := excess
		for use := p.Starts()[step]; use < p.Starts()[step+1]; use++ {
			block := p.Uses()[use]
			if w.seen[block] != w.window && p.Accesses()[use] != realunits.Create {
				excess += w.offer(block, p.ReadTimes()[block])
			}
			w.seen[block] = w.window
		}
		if excess > max(before, 0) {
			w.begins[step] = max(w.begins[step], w.ends[from]+w.cover(excess))
		}
	}
}

// writesUpTo returns a time before which a step cannot begin, given one such time.
func (w *wholeWindows) writesUpTo(to int, begin int64) int64 {
	p, excess := w.p, w.begin(to)
	for step := to - 1; step >= 0; step-- {
		before := excess
		for use := p.Starts()[step]; use < p.Starts()[step+1]; use++ {
			block, next := p.Uses()[use], p.Next()[use]
			if w.seen[block] == w.window {
				continue
			}
			if int(p.StepOf()[next]) > to && p.DeadBefore(block, next) {
				w.seen[block] = w.window
			} else if p.Accesses()[use] != realunits.Read {
				w.seen[block], excess = w.window, excess+w.offer(block, p.WriteTimes()[block])
			}
		}
		if excess > max(before, 0) {
			begin = max(begin, w.ends[step]+w.cover(excess))
		}
	}
	return begin
}

// offer adds a block to its disk's menu, and returns its size.
func (w *wholeWindows) offer(block int32, busy int64) int64 {
	size, old := w.p.Blocks()[block].Size, w.menus[w.p.DiskOf()[block]]
	merged := w.spare[:0]
	for without, with := 0, 0; with < len(old); {
		next := load{old[with].time + busy, old[with].bytes + size}
		if without < len(old) && old[without].time <= next.time {
			next = old[without]
			without++
		} else {
			with++
		}
		switch last := len(merged) - 1; {
		case last < 0 || next.bytes > merged[last].bytes && next.time > merged[last].time:
			merged = append(merged, next)
		case next.bytes > merged[last].bytes:
			merged[last].bytes = next.bytes
		}
	}
	if len(merged) > maxOffers {
		// Loads whose times share a bucket become one, with the least time and the most bytes.
		width := merged[len(merged)-1].time/maxOffers + 1
		for i := len(merged) - 1; i > 1; i-- {
			if merged[i].time/width == merged[i-1].time/width {
				merged[i-1].bytes, merged[i].bytes = merged[i].bytes, -1
			}
		}
		merged = slices.DeleteFunc(merged, func(l load) bool { return l.bytes < 0 })
	}
	w.menus[w.p.DiskOf()[block]], w.spare = merged, old
	return size
}

// cover returns the least time in which the disks complete transfers of some bytes, which their menus must hold.
func (w *wholeWindows) cover(bytes int64) int64 {
	for disk := range w.menus {
		w.taken[disk] = 0
		bytes -= w.menus[disk][0].bytes
	}
	var time int64
	for bytes > 0 {
		next := -1
		time = math.MaxInt64
		for disk, m := range w.menus {
			if i := w.taken[disk] + 1; i < len(m) && m[i].time+w.p.Disks()[disk].Latency < time {
				next, time = disk, m[i].time+w.p.Disks()[disk].Latency
			}
		}
		w.taken[next]++
		bytes -= w.menus[next][w.taken[next]].bytes - w.menus[next][w.taken[next]-1].bytes
	}
	return time
}
