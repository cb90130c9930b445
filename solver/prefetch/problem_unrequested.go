package prefetch

import (
	"fmt"
	"math"
	"slices"

	"github.com/ioplan/ioplan/internal/dense"
	"github.com/ioplan/ioplan/solver"
)

// Unrequested is a block that a schedule fetches although no request is for it, as a prefetcher that guesses does.
type Unrequested struct {
	// ID is the caller's id for it.
	ID int64
	// Disk is the disk on which it lies. [Problem.DiskOf] gives the layout's.
	Disk int
}

// DiskOf returns the disk on which the problem's layout puts an id, which need not be one of its blocks.
// It reports false if the layout does not know the id.
func (p *Problem) DiskOf(id int64) (int, bool) {
	if m, ok := p.layout.(DiskMap); ok { // Its Disk would word an error for every such id.
		disk, ok := m[id]
		return int(disk), ok
	}
	disk, err := p.layout.Disk(id, p.diskCount)
	return disk, err == nil && disk >= 0 && disk < p.diskCount
}

// WithUnrequested returns the problem with more blocks, so that a schedule may fetch them. They are numbered from
// p.BlockCount() in the order given, and the other blocks keep their numbers. It is for replays: solve p itself.
// It fails with a [*solver.InputError] or a [*solver.LimitError].
func (p *Problem) WithUnrequested(blocks []Unrequested) (*Problem, error) {
	if len(blocks) == 0 {
		return p, nil
	}
	if total := int64(p.BlockCount()) + int64(len(blocks)); total > math.MaxInt32/2 {
		return nil, &solver.LimitError{What: "the number of blocks", Size: total, Limit: math.MaxInt32 / 2, Remedy: "take a part of the trace"}
	}
	wider := *p
	wider.unrequested = dense.Table{}
	for _, id := range p.unrequested.IDs() {
		wider.unrequested.Add(id)
	}
	wider.first = slices.Concat(p.first, slices.Repeat([]int32{int32(p.trace.Len())}, len(blocks)))
	wider.disks = slices.Grow(slices.Clone(p.disks), len(blocks))
	for i, b := range blocks {
		if _, known := wider.Block(b.ID); known {
			return nil, solver.Invalid(fmt.Sprintf("unrequested block %d", i), b.ID, "the problem has that block already; list only new ones, each once")
		}
		if b.Disk < 0 || b.Disk >= p.diskCount {
			return nil, solver.Invalid(fmt.Sprintf("the disk of the unrequested block %d", b.ID), b.Disk,
				"with disk_count %d it must be from 0 to %d", p.diskCount, p.diskCount-1)
		}
		wider.unrequested.Add(b.ID)
		wider.disks = append(wider.disks, int32(b.Disk))
	}
	return &wider, nil
}
