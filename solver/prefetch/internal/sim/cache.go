// Package sim holds the parts that solvers use to build schedules. Replay uses none of them.
package sim

import (
	"slices"

	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// PollMask spaces the looks at a context: a loop looks when its step count has none of these bits.
const PollMask = 1<<16 - 1

// Cache orders the cached blocks by their next request, so that the one needed last is found in a few steps.
//
// A block's key is the index of its next request, or n plus its number if it has none.
type Cache struct {
	requests []int32
	next     []int32
	keys     *bitset.Set
	// Free is the number of empty slots.
	Free int
}

// NewCache returns the cache of a problem at time 0.
func NewCache(p *prefetch.Problem) *Cache {
	c := &Cache{
		requests: p.Requests(),
		next:     p.Next(),
		keys:     bitset.New(len(p.Requests()) + p.BlockCount()),
		Free:     p.Slots() - len(p.InitialCache()),
	}
	for _, block := range p.InitialCache() {
		c.keys.Add(c.key(block, p.First()[block]))
	}
	return c
}

func (c *Cache) key(block, nextRequest int32) int {
	if int(nextRequest) == len(c.requests) {
		return int(nextRequest + block)
	}
	return int(nextRequest)
}

// Has reports whether a block is cached whose next request is the given one.
func (c *Cache) Has(request int) bool { return c.keys.Has(request) }

// Deliver adds the block whose next request is the given one.
func (c *Cache) Deliver(request int) { c.keys.Add(request) }

// Serve moves the block of a request on to its next request.
func (c *Cache) Serve(request int) {
	c.keys.Remove(request)
	c.keys.Add(c.key(c.requests[request], c.next[request]))
}

// Last returns the key of the block needed last, or -1 if no block is cached.
func (c *Cache) Last() int { return c.keys.Max() }

// Evict removes the block with the given key and returns its number.
func (c *Cache) Evict(key int) int32 {
	c.keys.Remove(key)
	if key >= len(c.requests) {
		return int32(key - len(c.requests))
	}
	return c.requests[key]
}

// Append adds a fetch to a schedule that is being built for the given number of requests. A schedule that outgrows a
// small start gets room for a fetch a request in one step: pages that are never written cost no memory, whereas growing
// by degrees would leave several copies behind.
func Append(s prefetch.Schedule, f prefetch.Fetch, requests int) prefetch.Schedule {
	if len(s) == cap(s) && len(s) >= 1024 && len(s) < requests {
		s = append(make(prefetch.Schedule, 0, requests), s...)
	}
	return append(s, f)
}

// SortByStart puts a schedule in start order, keeping the order of fetches that start together. It is a radix sort.
func SortByStart(s prefetch.Schedule) prefetch.Schedule {
	byStart := func(a, b prefetch.Fetch) int { return int(a.Start - b.Start) }
	if slices.IsSortedFunc(s, byStart) {
		return s
	}
	const digitBits, digitMask = 11, 1<<11 - 1
	if len(s) < digitMask {
		slices.SortStableFunc(s, byStart)
		return s
	}
	spare := make(prefetch.Schedule, len(s))
	for shift, latest := 0, slices.MaxFunc(s, byStart).Start; latest>>shift != 0; shift += digitBits {
		var place [digitMask + 2]int
		for _, f := range s {
			place[f.Start>>shift&digitMask+1]++
		}
		for digit := range digitMask {
			place[digit+1] += place[digit]
		}
		for _, f := range s {
			digit := f.Start >> shift & digitMask
			spare[place[digit]] = f
			place[digit]++
		}
		s, spare = spare, s
	}
	return s
}
