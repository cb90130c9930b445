package sim

import "github.com/ioplan/ioplan/solver/internal/bitset"

// Ranking orders blocks for eviction by a small rank, and within a rank by when they were added. With one rank it is an
// LRU list, and with counts of uses as ranks an LFU list. Each operation takes a few word operations.
type Ranking struct {
	blocks []link
	ranks  []link      // The latest block of each rank is its before, and the earliest its after.
	filled *bitset.Set // The ranks that have a block.
}

// link is a place in a ring of one rank's blocks. A neighbour is a block's number, or the rank's bits inverted.
type link struct{ before, after int32 }

// NewRanking returns an empty ranking for ranks from 0 to maxRank, with room for the given number of blocks.
func NewRanking(blocks, maxRank int) *Ranking {
	return &Ranking{blocks: make([]link, blocks), filled: bitset.New(maxRank + 1)}
}

// AddBlock makes room for the next block number.
func (r *Ranking) AddBlock() { r.blocks = append(r.blocks, link{}) }

func (r *Ranking) at(node int32) *link {
	if node < 0 {
		return &r.ranks[^node]
	}
	return &r.blocks[node]
}

// Add puts a block that is not in the ranking last of its rank.
func (r *Ranking) Add(block, rank int32) {
	for next := int32(len(r.ranks)); next <= rank; next++ {
		r.ranks = append(r.ranks, link{^next, ^next})
	}
	last := r.ranks[rank].before
	if last < 0 {
		r.filled.Add(int(rank))
	}
	r.blocks[block] = link{last, ^rank}
	r.at(last).after, r.ranks[rank].before = block, block
}

// Remove takes out a block that is in the ranking.
func (r *Ranking) Remove(block int32) {
	l := r.blocks[block]
	r.at(l.before).after, r.at(l.after).before = l.after, l.before
	if l.before == l.after {
		r.filled.Remove(int(^l.before))
	}
}

// First returns the earliest block of the lowest rank, or -1 if there is none.
func (r *Ranking) First() int32 {
	rank := r.filled.Next(0)
	if rank < 0 {
		return -1
	}
	return r.ranks[rank].after
}
