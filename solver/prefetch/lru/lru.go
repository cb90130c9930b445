// Package lru is demand fetching that evicts the block used longest ago.
//
// It neither looks at the future nor guesses at it, which makes it the yardstick for what knowing the future is
// worth. The time is linear in the requests.
package lru

import (
	"context"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Solve returns the LRU schedule. The initial cache counts as used in the order given, so its first block goes first.
func Solve(ctx context.Context, p *prefetch.Problem, _ prefetch.Options) (*prefetch.Result, error) {
	var s prefetch.Schedule
	_, err := play(ctx, p, func(request int, victim int32) {
		f := prefetch.Fetch{Start: sim.DemandStart(p, request, len(s)), Block: p.Requests()[request], Evict: victim}
		s = sim.Append(s, f, len(p.Requests()))
	})
	if err != nil {
		return nil, err
	}
	return sim.NewResult(ctx, p, "lru", s)
}

// Memory estimates the peak bytes that Solve needs beside the problem.
func Memory(s prefetch.Size) int64 { return 17*int64(s.Requests) + 14*int64(s.Blocks) }

// FinalCache returns the ids that LRU holds after the last request, the one used longest ago first.
// As the initial cache of the requests that follow, they give every solver the same warm start.
func FinalCache(ctx context.Context, p *prefetch.Problem) ([]int64, error) {
	latest, err := play(ctx, p, func(int, int32) {})
	if err != nil {
		return nil, err
	}
	var ids []int64
	var use int32
	for _, blocks := range [][]int32{p.InitialCache(), p.Requests()} {
		for _, block := range blocks {
			if latest[block] == use {
				ids = append(ids, p.ID(block))
			}
			use++
		}
	}
	return ids, nil
}

// play reports each miss, and returns the latest use of each block that is cached at the end. It keeps no list:
// the block used longest ago is that of the oldest use which is still its block's latest, and a pointer that only moves
// forward finds it.
func play(ctx context.Context, p *prefetch.Problem, miss func(request int, victim int32)) ([]int32, error) {
	const evicted = -1
	initial, requests := p.InitialCache(), p.Requests()
	blockOf := func(use int) int32 { // The initial cache supplies the first uses.
		if use < len(initial) {
			return initial[use]
		}
		return requests[use-len(initial)]
	}
	latest := slices.Repeat([]int32{evicted}, p.BlockCount())
	for use, block := range initial {
		latest[block] = int32(use)
	}
	free, oldest := p.Slots()-len(initial), 0
	for i, block := range requests {
		if i&sim.PollMask == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		switch {
		case latest[block] != evicted:
		case free > 0:
			free--
			miss(i, prefetch.NoVictim)
		default:
			for latest[blockOf(oldest)] != int32(oldest) {
				oldest++
			}
			latest[blockOf(oldest)] = evicted
			miss(i, blockOf(oldest))
		}
		latest[block] = int32(len(initial) + i)
	}
	return latest, nil
}
