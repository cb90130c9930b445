package readahead

import (
	"github.com/ioplan/ioplan/internal/dense"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/sim"
)

type state uint8

const (
	missing state = iota
	coming
	cached
)

// The values of block.next that are no block's number.
const (
	notAsked = -1
	none     = -2
)

// block is all that a request looks at, in a quarter of a cache line.
type block struct {
	id    int64
	next  int32 // The block stored after it.
	disk  uint16
	state state
}

// blocks holds the problem's blocks, and after them those that only reading ahead has come upon.
type blocks struct {
	problem *prefetch.Problem
	order   Order
	all     []block
	recency *sim.Ranking // The cached ones.
	added   []prefetch.Unrequested
	numbers dense.Table // Of added.
}

func newBlocks(p *prefetch.Problem, order Order) *blocks {
	b := &blocks{problem: p, order: order, all: make([]block, p.BlockCount()), recency: sim.NewRanking(p.BlockCount(), 0)}
	for number, disk := range p.Disks() {
		b.all[number] = block{id: p.ID(int32(number)), next: notAsked, disk: uint16(disk)}
	}
	for _, number := range p.InitialCache() {
		b.touch(number)
	}
	return b
}

// touch makes a block the latest of the cached ones.
func (b *blocks) touch(number int32) {
	if b.all[number].state == cached {
		b.recency.Remove(number)
	}
	b.all[number].state = cached
	b.recency.Add(number, 0)
}

// after returns the block stored after the given one, or none. It numbers a block that is new.
func (b *blocks) after(number int32) int32 {
	if b.all[number].next == notAsked {
		next := int32(none)
		if id, ok := b.order.After(b.all[number].id); ok {
			next = b.number(id, int(b.all[number].disk))
		}
		b.all[number].next = next
	}
	return b.all[number].next
}

func (b *blocks) number(id int64, diskBefore int) int32 {
	if number, ok := b.problem.Block(id); ok {
		return number
	}
	number := int32(b.problem.BlockCount()) + b.numbers.Add(id)
	if int(number) == len(b.all) {
		disk, ok := b.problem.DiskOf(id)
		if !ok {
			disk = diskBefore
		}
		b.added = append(b.added, prefetch.Unrequested{ID: id, Disk: disk})
		b.all = append(b.all, block{id: id, next: notAsked, disk: uint16(disk)})
		b.recency.AddBlock()
	}
	return number
}
