// Package plan reduces a schedule on several disks to one bit a request: whether its block is fetched for it.
//
// Run time backwards. A request then takes a slot, unless its block was kept from the request before. After it, a block
// that was fetched joins the queue of its disk, which drains one block in F units and so frees its slot. Draining
// never takes a slot, so the disks do not compete, and each does best to drain whenever it can. The bits therefore fix
// the fastest run, and its mirror image is the best schedule that fetches for those requests.
package plan

import (
	"context"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// The entries of Model.Previous for the first request to a block.
const (
	Warm = -1 // The initial cache holds the block.
	Cold = -2 // The block must be fetched.
)

// Model is a problem as it looks from its end.
type Model struct {
	*prefetch.Problem
	// Previous holds, for each request, the one before it to the same block, or Warm or Cold.
	// The requests strictly between the two are the request's gap.
	Previous []int32
	// Used lists the disks that hold a requested block. A model numbers its disks by their place in this list.
	Used  []int32
	disks []int32 // By block.
	extra int
}

// NewModel links each request of a problem to the one before it.
func NewModel(p *prefetch.Problem) *Model {
	n := len(p.Requests())
	m := &Model{Problem: p, Previous: slices.Repeat([]int32{Cold}, n)}
	for t, next := range p.Next() {
		if int(next) < n {
			m.Previous[next] = int32(t)
		}
	}
	for _, block := range p.InitialCache() {
		if first := p.First()[block]; int(first) < n {
			m.Previous[first] = Warm
		}
	}
	m.disks = make([]int32, p.BlockCount())
	places := make([]int32, p.DiskCount()) // Counted from 1.
	for block, disk := range p.Disks() {
		if places[disk] == 0 && int(p.First()[block]) < n {
			m.Used = append(m.Used, disk)
			places[disk] = int32(len(m.Used))
		}
		m.disks[block] = places[disk] - 1
	}
	return m
}

// WithExtraSlots returns the same model with a cache that is larger by some slots.
func (m *Model) WithExtraSlots(extra int) *Model {
	larger := *m
	larger.extra += extra
	return &larger
}

// Slots returns the slots that a plan may use.
func (m *Model) Slots() int { return m.Problem.Slots() + m.extra }

// Len returns the number of requests.
func (m *Model) Len() int { return len(m.Previous) }

// Disk returns the place in Used of the disk of a request's block.
func (m *Model) Disk(request int) int32 { return m.disks[m.Requests()[request]] }

// Plan says for each request whether its block is fetched for it. If not, the block is kept throughout the gap.
// In a valid plan every Cold request is fetched, and no request lies in as many kept gaps as there are slots.
type Plan []bool

// Releases reports whether the plan gives up the slot of a request's block once the request is served.
func (m *Model) Releases(pl Plan, request int) bool {
	next := int(m.Next()[request])
	return next == len(pl) || pl[next]
}

// Stall returns the least stall of a valid plan, in linear time.
func (m *Model) Stall(ctx context.Context, pl Plan) (int64, error) {
	elapsed, err := m.rewind(ctx, pl, func(int, int64, int64) {})
	return elapsed - int64(len(pl)), err
}

// rewind runs a plan backwards and returns the elapsed time. It tells visit, for each request, when the request has
// been served and, if its block is fetched, when the block has been drained.
func (m *Model) rewind(ctx context.Context, pl Plan, visit func(request int, served, drained int64)) (int64, error) {
	var (
		running      = newDrains(m.Problem)
		queued       = make([]int32, len(m.Used))
		idleFrom     = make([]int64, len(m.Used))
		free         = m.Slots()
		now, elapsed int64
	)
	for t := len(pl) - 1; t >= 0; t-- {
		if t&sim.PollMask == 0 && ctx.Err() != nil {
			return 0, ctx.Err()
		}
		if m.Releases(pl, t) {
			free--
		}
		for free < 0 || running.endsBy(now) {
			disk, end := running.finish()
			now = max(now, end)
			free++
			if queued[disk]--; queued[disk] > 0 {
				running.start(disk, end)
			}
		}
		now++
		disk := m.Disk(t)
		if pl[t] {
			idleFrom[disk] = max(idleFrom[disk], now) + m.FetchTime()
			if queued[disk]++; queued[disk] == 1 {
				running.start(disk, now)
			}
		}
		elapsed = max(elapsed, now, idleFrom[disk])
		visit(t, now, idleFrom[disk])
	}
	return elapsed, nil
}
