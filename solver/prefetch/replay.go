package prefetch

import (
	"context"
	"math"
	"slices"
)

const (
	latestStart = 1 << 62
	absent      = math.MaxInt64 // The arrival time of a block that is neither cached nor on its way.
	settled     = -1            // The arrival time of a cached block that has been requested since, or that no fetch brought.
	pollMask    = 1<<16 - 1
)

// Cost is what a schedule takes, as measured by [Replay].
type Cost struct {
	// Stall is the time spent waiting for blocks.
	Stall int64
	// Elapsed is the time at which the last request has been served.
	Elapsed int64
	// Fetches is the length of the schedule.
	Fetches int
	// ExtraSlots is how far the schedule's peak use of the cache exceeds the cache size.
	ExtraSlots int
	// DiskFetches holds the number of fetches from each disk.
	DiskFetches []int64
	// Service is the time spent serving requests: Elapsed less Stall.
	Service int64
	// DiskBusyTimes holds the time that each disk spends fetching.
	DiskBusyTimes []int64
	// WastedFetches counts the fetches whose block is evicted, or sees the last request served, before any request to it.
	WastedFetches int
	// LateFetches counts the fetches that a request waits for. A fetch on demand is one of them.
	LateFetches int
}

// ReplayOptions adjusts [Replay]. The zero value applies the model as it stands.
type ReplayOptions struct {
	// MaxExtraSlots is how many slots past the cache size the schedule may use.
	MaxExtraSlots int
	// OnStall, if set, is called in time order for each request that waits, with the start and end of its wait.
	OnStall func(request int, from, to int64)
	// OnFetch, if set, is called once for each fetch, in the schedule's order, with its index, the time at which it ends,
	// and how long a request waited for it. That wait ends when the fetch does. The ends need not rise.
	OnFetch func(fetch int, end, wait int64)
	// OnUse, if set, is called in time order for each fetch that is not wasted, with its index and the time at which the
	// first request to its block begins to be served.
	OnUse func(fetch int, at int64)
}

// Replay applies the rules of the model to a schedule. It shares no code with any solver, and takes linear time.
// The error is a [*Violation] or the context's.
func Replay(ctx context.Context, p *Problem, s Schedule, opts ReplayOptions) (Cost, error) {
	r := replay{
		problem:  p,
		opts:     opts,
		arrival:  slices.Repeat([]int64{absent}, p.BlockCount()),
		diskFree: make([]int64, p.diskCount),
		used:     int64(len(p.initial)),
	}
	for _, block := range p.initial {
		r.arrival[block] = settled
	}
	if opts.OnFetch != nil {
		r.open = &openFetches{report: opts.OnFetch, latest: make([][2]int, p.diskCount)}
	}
	if opts.OnUse != nil {
		r.fetchOf = make([]int, p.BlockCount())
	}
	cost := Cost{Fetches: len(s), DiskFetches: make([]int64, p.diskCount), DiskBusyTimes: make([]int64, p.diskCount)}
	for i, f := range s {
		if i&pollMask == 0 && ctx.Err() != nil {
			return Cost{}, ctx.Err()
		}
		if rule := r.start(f); rule != 0 {
			return Cost{}, &Violation{Rule: rule, Fetch: i, Request: r.cursor, Time: f.Start}
		}
		disk, end := p.disks[f.Block], r.arrival[f.Block]
		cost.DiskFetches[disk]++
		cost.DiskBusyTimes[disk] += end - f.Start
		if r.open != nil {
			r.open.closeBefore(f.Start)
			r.open.add(disk, end)
		}
		if r.fetchOf != nil {
			r.fetchOf[f.Block] = i
		}
	}
	r.serveBefore(absent)
	if r.cursor < len(p.trace.requests) {
		return Cost{}, &Violation{Rule: NeverFetched, Fetch: -1, Request: r.cursor, Time: r.clock}
	}
	if r.open != nil {
		r.open.closeBefore(absent)
	}
	cost.Elapsed, cost.Service = r.clock, int64(r.cursor)
	cost.Stall = cost.Elapsed - cost.Service
	cost.WastedFetches, cost.LateFetches = len(s)-r.useful, r.late
	cost.ExtraSlots = int(max(0, r.used-p.cacheSize))
	return cost, nil
}

type replay struct {
	problem      *Problem
	opts         ReplayOptions
	arrival      []int64 // By block: when it came or will come into the cache.
	diskFree     []int64 // By disk: when its latest fetch ends.
	used         int64   // Slots taken. It never falls, so it is also the peak.
	lastStart    int64
	cursor       int          // The next request.
	clock        int64        // When the request before the cursor had been served.
	open         *openFetches // Nil unless OnFetch is set.
	fetchOf      []int        // By block: its latest fetch. Nil unless OnUse is set.
	useful, late int          // Counts of fetches.
}

// serveBefore serves the requests whose service begins before the given time.
func (r *replay) serveBefore(limit int64) {
	requests := r.problem.trace.requests
	for r.cursor < len(requests) {
		arrival := r.arrival[requests[r.cursor]]
		begin := max(r.clock, arrival)
		if begin >= limit {
			return
		}
		if arrival != settled {
			if begin > r.clock {
				r.waitUntil(begin)
			}
			if r.fetchOf != nil {
				r.opts.OnUse(r.fetchOf[requests[r.cursor]], begin)
			}
			r.arrival[requests[r.cursor]] = settled
			r.useful++
		}
		r.clock = begin + 1
		r.cursor++
	}
}

// waitUntil notes that the next request waits for its block until the given time.
func (r *replay) waitUntil(arrival int64) {
	r.late++
	if r.opts.OnStall != nil {
		r.opts.OnStall(r.cursor, r.clock, arrival)
	}
	if r.open != nil {
		r.open.charge(r.problem.disks[r.problem.trace.requests[r.cursor]], arrival, arrival-r.clock)
	}
}

// start advances to the fetch's start time and begins it, or returns the rule that forbids it.
func (r *replay) start(f Fetch) Rule {
	if f.Start < 0 || f.Start > latestStart {
		return StartOutOfRange
	}
	if f.Start < r.lastStart {
		return OutOfOrder
	}
	r.lastStart = f.Start
	r.serveBefore(f.Start)

	p := r.problem
	switch {
	case !r.known(f.Block):
		return UnknownBlock
	case r.arrival[f.Block] != absent:
		return BlockPresent
	case r.diskFree[p.disks[f.Block]] > f.Start:
		return DiskBusy
	case f.Evict == NoVictim:
		if r.used-int64(r.opts.MaxExtraSlots) >= p.cacheSize {
			return CacheFull
		}
		r.used++
	case !r.known(f.Evict) || r.arrival[f.Evict] > f.Start:
		return VictimAbsent
	default:
		r.arrival[f.Evict] = absent
	}
	r.arrival[f.Block] = f.Start + p.fetchTime
	r.diskFree[p.disks[f.Block]] = f.Start + p.fetchTime
	return 0
}

func (r *replay) known(block int32) bool { return block >= 0 && int(block) < len(r.arrival) }

// openFetches holds back each fetch until the wait behind it is known, which is once time has passed its end.
type openFetches struct {
	report func(fetch int, end, wait int64)
	list   []openFetch // The fetches from index base on. The first done of them have been reported.
	base   int
	done   int
	latest [][2]int // By disk: the indexes of its latest fetch and of the one before.
}

type openFetch struct{ end, wait int64 }

func (o *openFetches) add(disk int32, end int64) {
	if len(o.list) == cap(o.list) && 2*o.done >= len(o.list) {
		o.list, o.base, o.done = slices.Delete(o.list, 0, o.done), o.base+o.done, 0
	}
	o.latest[disk] = [2]int{o.base + len(o.list), o.latest[disk][0]}
	o.list = append(o.list, openFetch{end: end})
}

// charge lays a wait to the disk's fetch that ends at the given time. At that instant the disk may have begun one more.
func (o *openFetches) charge(disk int32, end, wait int64) {
	f := &o.list[o.latest[disk][0]-o.base]
	if f.end != end {
		f = &o.list[o.latest[disk][1]-o.base]
	}
	f.wait = wait
}

func (o *openFetches) closeBefore(limit int64) {
	for ; o.done < len(o.list) && o.list[o.done].end < limit; o.done++ {
		o.report(o.base+o.done, o.list[o.done].end, o.list[o.done].wait)
	}
}
