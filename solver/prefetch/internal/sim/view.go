package sim

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// Lookahead returns the schedule of [Eager] for one who sees only the current request and the next horizon. A cached block
// with no request in that view goes before any other: the one used longest ago, among those used least often if byCount is set.
func Lookahead(ctx context.Context, p *prefetch.Problem, horizon int, byCount bool) (prefetch.Schedule, error) {
	return runEager(ctx, p, horizon, newView(p, horizon, byCount))
}

// view keeps the cached blocks that have no request in sight in the order of an eviction policy.
//
// A block passes out of sight only as it is served, so adding it then keeps the order of last use.
type view struct {
	requests, next []int32
	horizon        int
	unseen         *Ranking
	uses           []int32 // By block. Nil if only recency counts.
	// nextOf holds the next request to each unseen block. It serves to find the block in the Cache, and decides nothing.
	nextOf []int32
}

func newView(p *prefetch.Problem, horizon int, byCount bool) *view {
	v := &view{requests: p.Requests(), next: p.Next(), horizon: horizon, nextOf: make([]int32, p.BlockCount())}
	mostUses := 0
	if byCount {
		v.uses, mostUses = make([]int32, p.BlockCount()), len(v.requests)
	}
	v.unseen = NewRanking(p.BlockCount(), mostUses)
	for _, block := range p.InitialCache() {
		v.hide(block, p.First()[block], 0, 0)
	}
	return v
}

// hide ranks a cached block if its next request is out of sight from the cursor.
func (v *view) hide(block, next, rank int32, cursor int) {
	if int(next) > min(cursor+v.horizon, len(v.requests)-1) {
		v.unseen.Add(block, rank)
		v.nextOf[block] = next
	}
}

// pass moves the view on from a request that the cache has just served.
func (v *view) pass(cache *Cache, served int) {
	block, rank := v.requests[served], int32(0)
	if v.uses != nil {
		v.uses[block]++
		rank = v.uses[block]
	}
	v.hide(block, v.next[served], rank, served)
	if edge := served + 1 + v.horizon; edge < len(v.requests) && cache.Has(edge) {
		v.unseen.Remove(v.requests[edge])
	}
}

// takeVictim returns the cache's key for the unseen block that the policy gives up, or -1 if every cached block is in sight.
func (v *view) takeVictim(cache *Cache) int {
	block := v.unseen.First()
	if block < 0 {
		return -1
	}
	v.unseen.Remove(block)
	return cache.key(block, v.nextOf[block])
}
