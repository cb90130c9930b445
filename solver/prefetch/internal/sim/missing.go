package sim

import (
	"github.com/ioplan/ioplan/solver/internal/bitset"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// Missing holds, disk by disk, the next requests of the blocks that are neither cached nor on their way.
//
// The requests are ranked by disk and then by index, so that one set serves all the disks.
type Missing struct {
	ranks     *bitset.Set
	rankOf    []int32 // By request; nil on one disk, where a request is its own rank.
	requestAt []int32 // By rank; nil likewise.
	firstRank []int32 // By disk, with one more entry for the end.
}

// NewMissing returns the missing blocks of a problem at time 0.
func NewMissing(p *prefetch.Problem) *Missing {
	requests, disks := p.Requests(), p.Disks()
	m := &Missing{ranks: bitset.New(len(requests)), firstRank: make([]int32, p.DiskCount()+1)}
	if p.DiskCount() == 1 {
		m.firstRank[1] = int32(len(requests))
	} else {
		m.rankOf, m.requestAt = make([]int32, len(requests)), make([]int32, len(requests))
		count := make([]int32, p.DiskCount())
		for i, block := range requests {
			m.rankOf[i] = count[disks[block]]
			count[disks[block]]++
		}
		for disk, c := range count {
			m.firstRank[disk+1] = m.firstRank[disk] + c
		}
		for i, block := range requests {
			m.rankOf[i] += m.firstRank[disks[block]]
			m.requestAt[m.rankOf[i]] = int32(i)
		}
	}
	for _, request := range p.First() {
		if int(request) < len(requests) {
			m.Add(int(request))
		}
	}
	for _, block := range p.InitialCache() {
		if request := int(p.First()[block]); request < len(requests) {
			m.Remove(request)
		}
	}
	return m
}

func (m *Missing) rank(request int) int {
	if m.rankOf == nil {
		return request
	}
	return int(m.rankOf[request])
}

// Add marks as missing the block whose next request is the given one.
func (m *Missing) Add(request int) { m.ranks.Add(m.rank(request)) }

// Remove undoes Add.
func (m *Missing) Remove(request int) { m.ranks.Remove(m.rank(request)) }

// First returns the request for a disk's next missing block, or -1 if it has none.
func (m *Missing) First(disk int32) int {
	rank := m.ranks.Next(int(m.firstRank[disk]))
	switch {
	case rank < 0 || rank >= int(m.firstRank[disk+1]):
		return -1
	case m.requestAt == nil:
		return rank
	}
	return int(m.requestAt[rank])
}
