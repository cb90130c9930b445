package sim

import (
	"context"
	"slices"

	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
)

const (
	busy = -2 // In eager.wanted: the disk is fetching.
	idle = -1 // In eager.wanted: the disk is free and misses no block.
)

// Eager returns the schedule in which a free disk fetches its next missing block once that block is at most horizon
// requests ahead. A fetch takes a free slot or evicts the block needed last, and is held back while that block is
// needed sooner than the one to fetch. Disks that can start together go in order of need.
//
// It takes a few word operations for each request and each fetch, whatever k, F and D are.
func Eager(ctx context.Context, p *prefetch.Problem, horizon int) (prefetch.Schedule, error) {
	return runEager(ctx, p, horizon, nil)
}

func runEager(ctx context.Context, p *prefetch.Problem, horizon int, v *view) (prefetch.Schedule, error) {
	n := len(p.Requests())
	e := eager{
		requests: p.Requests(),
		disks:    p.Disks(),
		cache:    NewCache(p),
		missing:  NewMissing(p),
		view:     v,
		ready:    bitset.New(n),
		wanted:   make([]int, p.DiskCount()),
	}
	for disk := range e.wanted {
		e.release(int32(disk))
	}
	var (
		s      prefetch.Schedule
		flying []int // The next requests of the blocks on their way. Fetches end in the order in which they start.
		now    int64
	)
	for cursor, step := 0, 0; cursor < n; step++ {
		if step&PollMask == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		ended := 0
		for oldest := len(s) - len(flying); ended < len(flying) && s[oldest+ended].Start+p.FetchTime() <= now; ended++ {
			e.cache.Deliver(flying[ended])
			e.release(e.disk(flying[ended]))
		}
		flying = slices.Delete(flying, 0, ended)
		for len(flying) < len(e.wanted) {
			request := e.ready.Next(cursor)
			if request < 0 || request-cursor > horizon {
				break
			}
			victim, ok := e.start(request)
			if !ok {
				break
			}
			s = Append(s, prefetch.Fetch{Start: now, Block: e.requests[request], Evict: victim}, n)
			flying = append(flying, request)
		}
		if e.cache.Has(cursor) {
			e.cache.Serve(cursor)
			if v != nil {
				v.pass(e.cache, cursor)
			}
			cursor++
			now++
		} else {
			now = s[len(s)-len(flying)].Start + p.FetchTime()
		}
	}
	return s, nil
}

type eager struct {
	requests []int32
	disks    []int32
	cache    *Cache
	missing  *Missing
	view     *view       // Nil if the whole future is known.
	ready    *bitset.Set // The request for each free disk's next missing block.
	wanted   []int       // By disk: its member of ready, or busy or idle.
}

func (e *eager) disk(request int) int32 { return e.disks[e.requests[request]] }

// release makes a disk free and offers its next missing block.
func (e *eager) release(disk int32) {
	e.wanted[disk] = e.missing.First(disk)
	if e.wanted[disk] != idle {
		e.ready.Add(e.wanted[disk])
	}
}

// victim returns the key of the block to evict. One that is out of sight is needed later than any that can be fetched, so
// it is sure to be taken.
func (e *eager) victim() int {
	if e.view != nil {
		if key := e.view.takeVictim(e.cache); key >= 0 {
			return key
		}
	}
	return e.cache.Last()
}

// start finds a slot for the block of a request and occupies its disk, unless every cached block is needed sooner.
func (e *eager) start(request int) (victim int32, ok bool) {
	last := -1
	if e.cache.Free > 0 {
		e.cache.Free--
	} else if last = e.victim(); last < request {
		return 0, false
	}
	e.ready.Remove(request)
	e.missing.Remove(request)
	e.wanted[e.disk(request)] = busy
	if last < 0 {
		return prefetch.NoVictim, true
	}
	if last < len(e.requests) {
		e.missing.Add(last)
		if disk := e.disk(last); e.wanted[disk] != busy {
			if e.wanted[disk] != idle {
				e.ready.Remove(e.wanted[disk])
			}
			e.release(disk)
		}
	}
	return e.cache.Evict(last), true
}
