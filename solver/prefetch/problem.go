package prefetch

import (
	"fmt"
	"slices"

	"github.com/ioplan/ioplan/internal/dense"
	"github.com/ioplan/ioplan/solver"
)

const (
	// MaxDisks is the largest disk count accepted.
	MaxDisks = 16384
	// MaxTime bounds (requests + 1) * (fetch time + 1), and with it the elapsed time of any sensible schedule.
	// Times up to it are exact as int64 and as float64.
	MaxTime = 1 << 53
)

// Instance describes a problem in the caller's block ids.
type Instance struct {
	// Requests holds the block ids in request order. Set either it or Trace.
	Requests []int64
	// Trace holds requests that are already numbered.
	Trace *Trace
	// CacheSize is k, in blocks, at least 1.
	CacheSize int64
	// FetchTime is F, in units of the time to serve one request, at least 1.
	FetchTime int64
	// DiskCount is D, at most MaxDisks. Zero means 1.
	DiskCount int
	// Layout places the blocks. Nil means Stripe{Unit: 1}.
	Layout Layout
	// InitialCache holds the ids cached at time 0: at most CacheSize, none twice. They need not be requested.
	InitialCache []int64
}

// Problem is a checked instance in the flat form that solvers work on. It never changes, and may be shared between
// goroutines. Callers must not change the slices that its methods return.
type Problem struct {
	trace       *Trace
	unrequested dense.Table // Blocks that only the initial cache or WithUnrequested names, numbered after the trace's.
	layout      Layout
	first       []int32
	disks       []int32
	initial     []int32
	cacheSize   int64
	fetchTime   int64
	diskCount   int
}

// NewProblem checks an instance and numbers its blocks. It fails with a [*solver.InputError] or a [*solver.LimitError].
func NewProblem(in Instance) (*Problem, error) {
	p := &Problem{trace: in.Trace, cacheSize: in.CacheSize, fetchTime: in.FetchTime, diskCount: max(in.DiskCount, 1)}
	if in.Trace == nil {
		var b TraceBuilder
		if err := b.Append(in.Requests...); err != nil {
			return nil, err
		}
		p.trace = b.Build()
	} else if len(in.Requests) > 0 {
		return nil, solver.Invalid("requests", "set beside a trace", "give one or the other")
	}
	if p.trace.Len() == 0 {
		return nil, solver.Invalid("requests", "empty", "give at least one block id")
	}
	if err := (Size{p.trace.Len(), 0, in.CacheSize, in.FetchTime, in.DiskCount}).Check(); err != nil {
		return nil, err
	}
	if err := p.warm(in.InitialCache); err != nil {
		return nil, err
	}
	if err := p.place(in.Layout); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Problem) warm(ids []int64) error {
	if int64(len(ids)) > p.cacheSize {
		return solver.Invalid("initial_cache", fmt.Sprintf("%d blocks long", len(ids)),
			"it must fit in cache_size, which is %d; drop blocks or raise cache_size", p.cacheSize)
	}
	var seen dense.Table
	for i, id := range ids {
		if earlier := seen.Add(id); int(earlier) != i {
			return solver.Invalid(fmt.Sprintf("initial_cache[%d]", i), id,
				"initial_cache[%d] is the same block; list each block once", earlier)
		}
		block, ok := p.trace.numbers.Find(id)
		if !ok {
			block = int32(len(p.trace.first)) + p.unrequested.Add(id)
		}
		p.initial = append(p.initial, block)
	}
	never := slices.Repeat([]int32{int32(p.trace.Len())}, p.unrequested.Len())
	p.first = append(slices.Clip(p.trace.first), never...)
	return nil
}

func (p *Problem) place(layout Layout) error {
	if layout == nil {
		layout = Stripe{Unit: 1}
	}
	p.layout = layout
	if m, ok := layout.(DiskMap); ok {
		if err := m.check(p.diskCount); err != nil {
			return err
		}
	}
	p.disks = make([]int32, len(p.first))
	for block := range p.disks {
		id := p.ID(int32(block))
		disk, err := layout.Disk(id, p.diskCount)
		switch {
		case err != nil && block >= len(p.trace.first):
			// A block that is never requested need never be fetched, so the layout need not know it.
		case err != nil:
			return err
		case disk < 0 || disk >= p.diskCount:
			return diskRangeError(id, disk, p.diskCount)
		default:
			p.disks[block] = int32(disk)
		}
	}
	return nil
}

// Requests returns the block number of each request.
func (p *Problem) Requests() []int32 { return p.trace.requests }

// Next returns, for each request, the index of the next request to its block, or the number of requests if none follows.
func (p *Problem) Next() []int32 { return p.trace.next }

// First returns, for each block, the index of its first request, or the number of requests if it has none.
func (p *Problem) First() []int32 { return p.first }

// Disks returns the disk of each block.
func (p *Problem) Disks() []int32 { return p.disks }

// InitialCache returns the numbers of the blocks cached at time 0, in the order given.
func (p *Problem) InitialCache() []int32 { return p.initial }

// BlockCount returns the number of blocks that are requested, in the initial cache, or added by [Problem.WithUnrequested].
func (p *Problem) BlockCount() int { return len(p.first) }

// CacheSize returns k as given.
func (p *Problem) CacheSize() int64 { return p.cacheSize }

// Slots returns the cache slots that a schedule can fill: the lesser of k and the block count.
func (p *Problem) Slots() int { return int(min(p.cacheSize, int64(len(p.first)))) }

// FetchTime returns F.
func (p *Problem) FetchTime() int64 { return p.fetchTime }

// DiskCount returns D, which is at least 1.
func (p *Problem) DiskCount() int { return p.diskCount }

// Size returns the problem's dimensions.
func (p *Problem) Size() Size {
	return Size{p.trace.Len(), p.BlockCount(), p.cacheSize, p.fetchTime, p.diskCount}
}

// ID returns the caller's id for a block number.
func (p *Problem) ID(block int32) int64 {
	ids := p.trace.IDs()
	if int(block) < len(ids) {
		return ids[block]
	}
	return p.unrequested.IDs()[int(block)-len(ids)]
}

// Block returns the number of the block with the given id, and whether the problem has such a block.
func (p *Problem) Block(id int64) (int32, bool) {
	if block, ok := p.trace.numbers.Find(id); ok {
		return block, true
	}
	if block, ok := p.unrequested.Find(id); ok {
		return int32(len(p.trace.first)) + block, true
	}
	return 0, false
}

// Size holds the dimensions of a problem, which decide the memory that a solver needs.
type Size struct {
	// Requests is n.
	Requests int
	// Blocks is the number of distinct blocks.
	Blocks int
	// CacheSize is k.
	CacheSize int64
	// FetchTime is F.
	FetchTime int64
	// DiskCount is D.
	DiskCount int
}

// Check reports the first dimension that is out of range. It lets a caller refuse a problem before reading its trace.
func (s Size) Check() error {
	if err := CheckLength(int64(s.Requests)); err != nil {
		return err
	}
	switch longest := MaxTime/int64(max(s.Requests, 0)+1) - 1; {
	case s.CacheSize < 1:
		return solver.Invalid("cache_size", s.CacheSize, "it must be at least 1")
	case s.FetchTime < 1:
		return solver.Invalid("fetch_time", s.FetchTime, "it must be at least 1")
	case s.FetchTime > longest:
		return solver.Invalid("fetch_time", s.FetchTime,
			"with %d requests the total time would overflow, so it must be at most %d", s.Requests, longest)
	case s.DiskCount < 0 || s.DiskCount > MaxDisks:
		return solver.Invalid("disk_count", s.DiskCount, "it must be from 1 to %d", MaxDisks)
	}
	return nil
}
