// Package conservative is the rule of Cao, Felten, Karlin and Li (1995) that makes Belady's fetches early.
//
// It has exactly the fetches and victims of Belady's rule, in the same order on each disk, and starts each as soon as
// its victim has been used for the last time. The time is linear in the requests.
package conservative

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns the conservative schedule, on any number of disks.
func Solve(ctx context.Context, p *prefetch.Problem, _ prefetch.Options) (*prefetch.Result, error) {
	s, err := sim.Belady(ctx, p)
	if err != nil {
		return nil, err
	}
	advance(p, s)
	return sim.NewResult(ctx, p, "conservative", sim.SortByStart(s))
}

// advance moves each fetch of a demand schedule to the earliest time that its disk, its victim and its block allow.
// A fetch depends only on earlier fetches and requests, so one pass settles them all.
func advance(p *prefetch.Problem, s prefetch.Schedule) {
	// A cached block is settled once it has been served; a missing one once the fetch that evicts it has started.
	settled := make([]int64, p.BlockCount())
	diskFree := make([]int64, p.DiskCount())
	var now int64
	misses := 0
	for i, block := range p.Requests() {
		if misses < len(s) && s[misses].Start == sim.DemandStart(p, i, misses) {
			f, disk := &s[misses], p.Disks()[block]
			f.Start = max(diskFree[disk], settled[block])
			if f.Evict != prefetch.NoVictim {
				f.Start = max(f.Start, settled[f.Evict])
				settled[f.Evict] = f.Start
			}
			diskFree[disk] = f.Start + p.FetchTime()
			now = max(now, diskFree[disk])
			misses++
		}
		now++
		settled[block] = now
	}
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 {
	perRequest := int64(17)
	if s.DiskCount > 1 {
		perRequest += 16
	}
	return perRequest*int64(s.Requests) + 18*int64(s.Blocks)
}
