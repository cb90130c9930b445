package sim

import (
	"context"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// NewResult replays the schedule of a one-pass rule, and pairs it with [Bound].
func NewResult(ctx context.Context, p *prefetch.Problem, method string, s prefetch.Schedule) (*prefetch.Result, error) {
	bound, err := Bound(ctx, p)
	if err != nil {
		return nil, err
	}
	return prefetch.NewResult(ctx, p, method, s, bound, 0)
}

// Bound returns a lower bound for any number of disks, from one pass of Belady's rule, or two if the load is uneven.
//
// With D disks in use, at most D fetches share a unit of stall, and at most min(D, k-1) go on while a request is served.
// So the stall is at least [Stretches] over D. It is tight where the disks are evenly loaded and seldom idle.
// If one disk has clearly more than its share of the misses, a second pass looks at that disk alone, with the whole cache
// to itself.
func Bound(ctx context.Context, p *prefetch.Problem) (prefetch.Bound, error) {
	used, disks := make([]bool, p.DiskCount()), 0
	for block, first := range p.First() {
		if disk := p.Disks()[block]; int(first) < len(p.Requests()) && !used[disk] {
			used[disk] = true
			disks++
		}
	}
	pooled := pass{disk: allDisks, inFlight: min(disks, p.Slots()-1), misses: make([]int64, p.DiskCount())}
	sum, err := pooled.run(ctx, p)
	sharers := int64(min(disks, p.Slots())) // Each fetch under way holds a slot.
	stall, most := (sum+sharers-1)/sharers, slices.Max(pooled.misses)
	if elapsed := int64(len(p.Requests())) + stall; err == nil && disks > 1 && most*p.FetchTime() > elapsed+elapsed/16 {
		sum, err = pass{disk: int32(slices.Index(pooled.misses, most)), inFlight: min(1, p.Slots()-1)}.run(ctx, p)
		stall = max(stall, sum)
	}
	return prefetch.ColdBound(p).Max(prefetch.Bound{Stall: stall, Source: "belady-misses"}), err
}

// Stretches returns a lower bound on the fetch time that no request hides, summed over all fetches, if at most inFlight go
// on while a request is served. On one disk that sum is the stall. The caller may know that it is at least stall for the
// first solved requests.
//
// Take any stretch of requests in which Belady's rule misses m times. No other cache content at the start of the stretch
// saves more than k of those misses, so every schedule makes m-k fetches within it, and leaves at least (m-k)*F less
// inFlight times the stretch's length unhidden. Disjoint stretches add up, and one pass finds the best set of them.
// A stretch that begins with the trace keeps all its misses.
func Stretches(ctx context.Context, p *prefetch.Problem, inFlight, solved int, stall int64) (int64, error) {
	return pass{disk: allDisks, inFlight: inFlight, solved: solved, stall: stall}.run(ctx, p)
}

const allDisks = -1

// pass finds the sum of [Stretches] for the fetches of all disks, or of one, to which the others' requests are all hits.
type pass struct {
	disk             int32
	inFlight, solved int
	stall            int64
	misses           []int64 // If it is not nil, it gets the misses of each disk.
}

func (s pass) run(ctx context.Context, p *prefetch.Problem) (int64, error) {
	cache := NewCache(p)
	counts := func(block int32) bool { return s.disk == allDisks || p.Disks()[block] == s.disk }
	for _, block := range p.InitialCache() {
		if !counts(block) {
			cache.Evict(cache.key(block, p.First()[block]))
			cache.Free++
		}
	}
	fetchTime := p.FetchTime()
	entry := int64(min(p.Slots(), len(p.Requests()))) * fetchTime
	var best, inStretch int64 // The best sum so far, and the best whose last stretch reaches the current request.
	for t, block := range p.Requests() {
		if t&PollMask == 0 && ctx.Err() != nil {
			return 0, ctx.Err()
		}
		if t == s.solved {
			best = max(best, s.stall)
		}
		inStretch = max(inStretch, best-entry)
		if counts(block) && !cache.Has(t) {
			if s.misses != nil {
				s.misses[p.Disks()[block]]++
			}
			if cache.Free > 0 {
				cache.Free--
			} else {
				cache.Evict(cache.Last())
			}
			inStretch += fetchTime
		}
		best = max(best, inStretch)
		inStretch -= int64(s.inFlight)
		if counts(block) {
			cache.Serve(t)
		}
	}
	return best, nil
}
