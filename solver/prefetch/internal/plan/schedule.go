package plan

import (
	"context"

	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

// Schedule returns a schedule that stalls no more than a valid plan does.
//
// Each fetch starts when the mirror image of the backward run says. It takes a free slot, or that of the released block
// that is needed last; and it is left out if its block, though released, is still in the cache.
func (m *Model) Schedule(ctx context.Context, pl Plan) (prefetch.Schedule, error) {
	n, fetches := len(pl), 0
	for _, fetched := range pl {
		if fetched {
			fetches++
		}
	}
	// Until the victims are chosen, Evict holds the request that a fetch is for.
	s, served := make(prefetch.Schedule, fetches), make([]int64, n)
	elapsed, err := m.rewind(ctx, pl, func(t int, at, drained int64) {
		served[t] = at
		if pl[t] {
			fetches--
			s[fetches] = prefetch.Fetch{Start: -drained, Block: m.Requests()[t], Evict: int32(t)}
		}
	})
	if err != nil {
		return nil, err
	}
	for i := range s {
		s[i].Start += elapsed
	}
	s = sim.SortByStart(s)

	cache := newReleased(m, pl)
	kept, cursor := s[:0], 0
	for i, f := range s {
		if i&sim.PollMask == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		for ; cursor < n && elapsed-served[cursor] < f.Start; cursor++ {
			if m.Releases(pl, cursor) {
				cache.release(m.Requests()[cursor], m.Next()[cursor])
			}
		}
		if victim, needed := cache.claim(f.Block, int(f.Evict)); needed {
			f.Evict = victim
			kept = append(kept, f)
		}
	}
	return kept, nil
}

// released tracks the cached blocks whose slots a plan has given up.
type released struct {
	requests []int32
	keys     *bitset.Set // A block's next request, or n plus its number if it has none.
	claims   []int32     // By block: the planned stays that have begun and not ended.
	free     int
}

func newReleased(m *Model, pl Plan) *released {
	r := &released{
		requests: m.Requests(),
		keys:     bitset.New(len(pl) + m.BlockCount()),
		claims:   make([]int32, m.BlockCount()),
		free:     m.Slots() - len(m.InitialCache()),
	}
	for _, block := range m.InitialCache() {
		r.claims[block] = 1
		if first := m.First()[block]; int(first) == len(pl) || pl[first] {
			r.release(block, first)
		}
	}
	return r
}

func (r *released) release(block, nextRequest int32) {
	if r.claims[block]--; r.claims[block] > 0 {
		return
	}
	if int(nextRequest) == len(r.requests) {
		nextRequest += block
	}
	r.keys.Add(int(nextRequest))
}

// claim begins the stay of a block for a request, and reports whether that takes a fetch.
func (r *released) claim(block int32, request int) (victim int32, needed bool) {
	if r.claims[block]++; r.claims[block] > 1 || r.keys.Has(request) {
		r.keys.Remove(request)
		return 0, false
	}
	if r.free > 0 {
		r.free--
		return prefetch.NoVictim, true
	}
	key := r.keys.Max()
	r.keys.Remove(key)
	if key >= len(r.requests) {
		return int32(key - len(r.requests)), true
	}
	return r.requests[key], true
}
