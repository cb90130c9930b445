package plan

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// ReverseAggressive returns the plan of Kimbrel and Karlin's rule, in linear time.
//
// With time running backwards, a free disk drains the one of its cached blocks that is needed last, provided that the
// next missing block is needed sooner. The slot goes to that missing block.
func (m *Model) ReverseAggressive(ctx context.Context) (Plan, error) {
	r := reverse{
		Model:    m,
		plan:     make(Plan, m.Len()),
		running:  newDrains(m.Problem),
		disks:    make([]reverseDisk, len(m.Used)),
		cached:   sim.NewMissing(m.Problem),
		frontier: m.Len(),
	}
	for t, previous := range m.Previous {
		if previous == Cold {
			r.plan[t] = true
			r.cached.Remove(t)
		}
	}
	free := m.Slots()
	for range free + 1 {
		r.advance()
	}
	var now int64
	for t := m.Len() - 1; t >= 0; t-- {
		if t&sim.PollMask == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		for r.running.endsBy(now) || free == 0 && m.Releases(r.plan, t) {
			disk, end := r.running.finish()
			now = max(now, end)
			free++
			r.disks[disk].busy = false
			r.offer(disk, end)
		}
		if m.Releases(r.plan, t) {
			free--
		}
		now++
		r.offer(r.serve(t), now)
	}
	return r.plan, nil
}

type reverse struct {
	*Model
	plan     Plan
	running  *drains
	disks    []reverseDisk
	cached   *sim.Missing // Used as a set of requests by disk: those at which the cached blocks are next needed.
	frontier int          // The next missing request that has not been promised a slot, or -1.
}

// reverseDisk holds a disk's cached blocks that no further request needs.
type reverseDisk struct {
	cold int     // How many the initial cache lacks. They are drained first, since they must be drained anyway.
	warm []int32 // The first requests of the others.
	busy bool
}

// advance promises a slot to the request at the frontier. A block drained later is needed beyond the frontier, so the
// frontier never turns back.
func (r *reverse) advance() {
	for r.frontier >= 0 {
		if r.frontier--; r.frontier >= 0 && r.Releases(r.plan, r.frontier) {
			return
		}
	}
}

// serve moves the block of a request on to its next need, and returns its disk.
func (r *reverse) serve(request int) int32 {
	disk := r.Disk(request)
	r.cached.Remove(request)
	switch d, previous := &r.disks[disk], r.Previous[request]; previous {
	case Cold:
		d.cold++
	case Warm:
		d.warm = append(d.warm, int32(request))
	default:
		r.cached.Add(int(previous))
	}
	return disk
}

// offer starts a drain on a disk if the rule allows one.
func (r *reverse) offer(disk int32, now int64) {
	switch d := &r.disks[disk]; {
	case d.busy || r.frontier < 0:
		return
	case d.cold > 0:
		d.cold--
	case len(d.warm) > 0:
		r.plan[d.warm[len(d.warm)-1]] = true
		d.warm = d.warm[:len(d.warm)-1]
	default:
		need := r.cached.First(r.Used[disk])
		if need < 0 || need >= r.frontier {
			return
		}
		r.cached.Remove(need)
		r.plan[r.Next()[need]] = true
	}
	r.disks[disk].busy = true
	r.running.start(disk, now)
	r.advance()
}
