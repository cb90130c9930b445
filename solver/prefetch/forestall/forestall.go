// Package forestall is the rule of Kimbrel and others (1996) that fetches just early enough to forestall a stall.
//
// A free disk fetches its next missing block once, for some i, its i-th missing block is at most i*F requests ahead:
// any later, and the disk could not deliver all i in time. The fetch takes a free slot or evicts the cached block
// needed last, and is held back while that block is needed sooner than the one to fetch. Disks that can start together
// go in order of need. Each fetch takes time logarithmic in the requests.
package forestall

import (
	"context"

	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns the forestall schedule, on any number of disks.
func Solve(ctx context.Context, p *prefetch.Problem, _ prefetch.Options) (*prefetch.Result, error) {
	s, err := newRun(p).schedule(ctx)
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "forestall", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 {
	perRequest := int64(30)
	if s.DiskCount > 1 {
		perRequest += 22 // The fetches may outnumber the requests.
	}
	return perRequest*int64(s.Requests) + 10*int64(s.Blocks) + 256*int64(s.DiskCount)
}

// A run keeps each disk in one of three states: fetching, asleep until the cursor reaches its deadline, or due.
type run struct {
	*prefetch.Problem
	cache    *sim.Cache
	backlogs []backlog   // By disk.
	place    []int32     // By request: its index among those of its disk.
	asleep   *alarms     // The deadlines of the sleeping disks.
	due      *bitset.Set // The request for each due disk's next missing block.
	wanted   []int       // By disk: its member of due, or fetching or sleeping.
}

const (
	sleeping = -1
	fetching = -2
)

func newRun(p *prefetch.Problem) *run {
	n := len(p.Requests())
	r := &run{
		Problem: p,
		cache:   sim.NewCache(p),
		asleep:  newAlarms(p.DiskCount()),
		due:     bitset.New(n),
		wanted:  make([]int, p.DiskCount()),
	}
	r.backlogs, r.place = newBacklogs(p, r.cache)
	for disk := range r.wanted {
		r.sleep(int32(disk))
	}
	return r
}

func (r *run) schedule(ctx context.Context) (prefetch.Schedule, error) {
	var (
		s      prefetch.Schedule
		flying []int // The requests that the last fetches of s are for, while those are under way.
		now    int64
	)
	firstArrival := func() int64 { return s[len(s)-len(flying)].Start + r.FetchTime() }
	n := len(r.Requests())
	for cursor, step := 0, 0; cursor < n; step++ {
		if step&sim.PollMask == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		for ; len(flying) > 0 && firstArrival() <= now; flying = flying[1:] {
			r.cache.Deliver(flying[0])
			r.sleep(r.disk(flying[0]))
		}
		for request := r.nextDue(cursor); request >= 0; request = r.nextDue(cursor) {
			if r.cache.Free == 0 && r.cache.Last() < request {
				break
			}
			s = sim.Append(s, prefetch.Fetch{Start: now, Block: r.Requests()[request], Evict: r.start(request)}, n)
			flying = append(flying, request)
		}
		if !r.cache.Has(cursor) {
			now = firstArrival()
			continue
		}
		r.cache.Serve(cursor)
		cursor++
		now++
	}
	return s, nil
}

func (r *run) disk(request int) int32 { return r.Disks()[r.Requests()[request]] }

func (r *run) sleep(disk int32) {
	r.wanted[disk] = sleeping
	r.asleep.set(disk, r.backlogs[disk].deadline())
}

// nextDue wakes the disks whose deadline has come, and returns the first request that a due disk misses, or -1.
func (r *run) nextDue(cursor int) int {
	for r.asleep.earliest() <= int64(cursor) {
		disk := r.asleep.pop()
		r.wanted[disk] = r.backlogs[disk].first()
		r.due.Add(r.wanted[disk])
	}
	return r.due.Next(cursor)
}

// start occupies the disk of a request, and returns the victim of its fetch.
func (r *run) start(request int) int32 {
	disk := r.disk(request)
	r.due.Remove(request)
	r.wanted[disk] = fetching
	r.backlogs[disk].flip(r.place[request])
	if r.cache.Free > 0 {
		r.cache.Free--
		return prefetch.NoVictim
	}
	last := r.cache.Last()
	if last < len(r.place) {
		loser := r.disk(last)
		r.backlogs[loser].flip(r.place[last])
		if r.wanted[loser] >= 0 {
			r.due.Remove(r.wanted[loser])
		}
		if r.wanted[loser] != fetching {
			r.sleep(loser)
		}
	}
	return r.cache.Evict(last)
}
