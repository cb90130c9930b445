// Package readahead guesses as an operating system does: it evicts by LRU, and reads on past requests that run in sequence.
//
// It follows the 8 runs that were requested last, since a trace mixes those of several files. A request for the block
// after a run's last continues the run and doubles its window: 2, 4, 8 and so on, up to a limit and to half the cache.
// A request for a run's last block changes nothing, and any other starts a run with no window.
//
// The blocks in a run's window queue at their disks. A free disk fetches the current request's block if it is missing, and
// otherwise the first block of its queue that is missing and still ahead of a run that is followed. The victim is the
// block that was requested or arrived longest ago, but never the current request's. At most half the cache is on its way.
//
// It knows nothing of later requests, nor where a file ends, so it fetches blocks that nobody asks for, and each costs a
// slot and a whole fetch time. The time is linear in the requests and in the blocks queued.
package readahead

import (
	"cmp"
	"context"
	"math"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

const (
	defaultWindow = 32 // Linux reads 128 KiB ahead: 32 pages of 4 KiB.
	maxWindow     = 4096
)

// Order says which block is stored after which.
type Order interface {
	// After returns the id of the block that follows the given one, or false if none does. No problem need have that block.
	After(id int64) (next int64, ok bool)
}

type byID struct{}

func (byID) After(id int64) (int64, bool) { return id + 1, id < math.MaxInt64 }

// Config adjusts the rule. The zero value is a valid choice.
type Config struct {
	// Window is the most blocks that are read ahead of a run, up to 4,096. Zero means 32.
	Window int64
	// Order gives the sequence. Nil means that id+1 follows id.
	Order Order
}

// Solve returns the rule's schedule, and the problem that it belongs to: p with the unrequested blocks that were queued.
// Such a block lies where p's layout puts it, or with the block before it if the layout does not know it.
func Solve(ctx context.Context, p *prefetch.Problem, c Config, _ prefetch.Options) (*prefetch.Problem, *prefetch.Result, error) {
	if c.Window < 0 || c.Window > maxWindow {
		return nil, nil, solver.Invalid("the readahead window", c.Window, "it must be from 1 to %d blocks, or 0 for %d", maxWindow, defaultWindow)
	}
	if c.Order == nil {
		c.Order = byID{}
	}
	m := newMachine(p, c.Order, min(cmp.Or(c.Window, defaultWindow), p.CacheSize()/2))
	if err := m.play(ctx); err != nil {
		return nil, nil, err
	}
	wider, err := p.WithUnrequested(m.blocks.added)
	if err != nil {
		return nil, nil, err
	}
	bound, err := sim.Bound(ctx, p)
	if err != nil {
		return nil, nil, err
	}
	r, err := prefetch.NewResult(ctx, wider, "readahead", m.schedule, bound, 0)
	return wider, r, err
}

// Memory estimates the peak bytes that Solve needs beside the problem. How much is fetched in vain depends on the trace.
// It allows for two fetches a request and an unrequested block beside each of the others, and for three times as much on
// many disks, which have the time to follow up every short run.
func Memory(s prefetch.Size) int64 {
	return (56*int64(s.Requests)+200*int64(s.Blocks))*int64(1+min(s.DiskCount, 16)/8) + 64*int64(s.DiskCount)
}
