package bundledlp

import (
	"encoding/binary"
	"math/bits"
)

// chains is a graph whose paths from node 0 spell the tight bundles of a group of disks, one interval an edge.
//
// A bundle is tight if it stalls, and each of its intervals either equals the one before it, or
//
//   - starts later and ends later than that one,
//   - lasts exactly F units, counting its requests and the stalls inside it, and
//   - holds some of the stall of the intervals before it.
//
// The LP loses nothing if it has only these, and the single intervals that do not stall. For an interval that breaks one
// of the first two rules can be shortened, or the one before it can, at no cost; a shorter fetch takes less of the cache
// and the disk, and ends no later. And a bundle that breaks the third rule costs as much as its two parts.
//
// What may follow in a tight bundle, and at what cost, depends only on the disks taken and on the stalls inside the last
// interval. Those make a node. Edges lead to nodes with higher numbers.
type chains struct {
	first []int32 // The edges of node v are links[first[v]:first[v+1]].
	links []link
	reach int // No interval starts more than this after the first of its bundle.
}

// link adds an interval to a bundle.
type link struct {
	to      int32
	disk    int32 // Counted within the group.
	advance int32 // How much later than the interval before it this one starts.
	hidden  int32
	stall   int32 // What it adds to s(B).
}

// maxGroup is the most disks whose sets fit in a node's key.
const maxGroup = 32

// wait is a stall just before a request, which is counted from the start of an interval.
type wait struct{ before, length int32 }

// chainEnd is what a node stands for.
type chainEnd struct {
	taken  uint32
	hidden int32
	waits  []wait // Of positive length, in order.
}

// newChains returns the graph for intervals within the given number of requests, or nil if it has more than limit edges.
func newChains(disks, requests int, fetchTime int64, limit int) *chains {
	if disks > maxGroup {
		return nil
	}
	b := chainBuilder{
		disks: disks, requests: int32(requests), fetchTime: int32(fetchTime),
		ends: []chainEnd{{}}, numbers: map[string]int32{},
	}
	b.reach = int(min(int64(disks-1)*(fetchTime-1), int64(requests-1)))
	for v := 0; v < len(b.ends); v++ {
		b.first = append(b.first, int32(len(b.links)))
		if b.follow(b.ends[v], limit); len(b.links) > limit {
			return nil
		}
	}
	b.first = append(b.first, int32(len(b.links)))
	return &b.chains
}

func (c *chains) nodes() int             { return len(c.first) - 1 }
func (c *chains) from(node int32) []link { return c.links[c.first[node]:c.first[node+1]] }

// chainBuilder numbers the nodes breadth first, and so by the number of disks taken.
type chainBuilder struct {
	chains
	disks               int
	requests, fetchTime int32
	ends                []chainEnd
	numbers             map[string]int32
	key                 []byte
	waits               []wait
}

// follow adds the edges from a node, but may stop once there are more than limit in all.
func (b *chainBuilder) follow(e chainEnd, limit int) {
	switch bits.OnesCount32(e.taken) {
	case b.disks:
		return
	case 0:
		for hidden := range min(b.fetchTime, b.requests) {
			b.add(0, link{hidden: hidden, stall: b.fetchTime - hidden}, nil)
		}
		return
	}
	b.add(e.taken, link{hidden: e.hidden}, e.waits)
	for start, inside := int32(1), e.waits; len(b.links) <= limit; start++ {
		if inside[0].before <= start {
			if inside = inside[1:]; len(inside) == 0 {
				return
			}
		}
		left := b.fetchTime
		for _, w := range inside {
			left -= w.length
		}
		for hidden := e.hidden + 1 - start; hidden <= min(left, b.requests-start-1); hidden++ {
			b.add(e.taken, link{advance: start, hidden: hidden, stall: left - hidden}, inside)
		}
	}
}

// add adds an edge for each free disk. inside holds the earlier stalls within the new interval, counted from the old one.
func (b *chainBuilder) add(taken uint32, l link, inside []wait) {
	next := chainEnd{}
	if bits.OnesCount32(taken)+1 < b.disks { // Otherwise nothing follows, and one node does for all.
		b.waits = b.waits[:0]
		for _, w := range inside {
			b.waits = append(b.waits, wait{w.before - l.advance, w.length})
		}
		if l.stall > 0 {
			b.waits = append(b.waits, wait{l.hidden + 1, l.stall})
		}
		next = chainEnd{hidden: l.hidden, waits: b.waits}
	}
	for disk := range int32(b.disks) {
		if next.taken = taken | 1<<disk; next.taken != taken {
			l.disk, l.to = disk, b.number(next)
			b.links = append(b.links, l)
		}
	}
}

func (b *chainBuilder) number(e chainEnd) int32 {
	b.key = binary.AppendUvarint(b.key[:0], uint64(e.taken))
	for _, w := range e.waits { // They fix hidden too, as the interval lasts F units.
		b.key = binary.AppendUvarint(binary.AppendUvarint(b.key, uint64(w.before)), uint64(w.length))
	}
	number, known := b.numbers[string(b.key)]
	if !known {
		number, e.waits = int32(len(b.ends)), append([]wait(nil), e.waits...)
		b.numbers[string(b.key)], b.ends = number, append(b.ends, e)
	}
	return number
}
