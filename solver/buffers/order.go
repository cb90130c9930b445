package buffers

import (
	"cmp"
	"container/heap"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

// MaxOrderBlocks is the length of the longest file whose best reading order is found.
const MaxOrderBlocks = 10_000

// Order is an order in which to read a file. The processor still takes the blocks in their own order.
type Order struct {
	// Blocks counts from 0. Each is read at its first pass under the head at which a buffer is free.
	Blocks     []int
	Completion time.Duration
}

// BestOrder returns the reading order that completes soonest with so many buffers, for a file on one cylinder. That is
// the file's own order unless another is faster. It takes O(N log b log C) time.
//
// Whether a completion time C can be met is decided backwards, from the last block to the first, with everything as late
// as it can be. Block i is done when block i+1 must start, or earlier if b later blocks would hold buffers by then. It is
// read at its last pass before it must start that no later block has taken: blocks at one angle on different tracks
// exclude each other. By induction no schedule has the reads of the blocks after i later than these, so C can be met
// exactly if no read falls before time 0. Bisection finds the least C.
func (f File) BestOrder(ctx context.Context, buffers int) (*Order, error) {
	if err := cmp.Or(f.validateOrder(), valid.AtLeast("buffer_counts", buffers, 1)); err != nil {
		return nil, err
	}
	buffers = min(buffers, f.Blocks)
	inOrder, err := f.run(ctx, buffers, horizon)
	if err != nil {
		return nil, err
	}
	best := &Order{Blocks: make([]int, f.Blocks), Completion: inOrder}
	for i := range best.Blocks {
		best.Blocks[i] = i
	}
	if f.latestReads(buffers, inOrder-1) == nil {
		return best, nil
	}
	missed, met := time.Duration(f.Blocks)*f.Process, inOrder-1
	for met-missed > 1 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if middle := missed + (met-missed)/2; f.latestReads(buffers, middle) != nil {
			met = middle
		} else {
			missed = middle
		}
	}
	reads := f.latestReads(buffers, met)
	slices.SortFunc(best.Blocks, func(a, b int) int { return cmp.Compare(reads[a], reads[b]) })
	if best.Completion = f.replay(best.Blocks, buffers); best.Completion != met {
		return nil, errors.New("buffers: the best reading order fails its replay")
	}
	return best, nil
}

// LeastBuffersInAnyOrder returns the least number of buffers with which some reading order reaches a plan's completion
// time, for a file on one cylinder. No order is faster than that.
func (f File) LeastBuffersInAnyOrder(p *Plan) (int, error) {
	if err := f.validateOrder(); err != nil {
		return 0, err
	}
	tooFew, enough := 0, p.MinBuffers
	for enough-tooFew > 1 {
		if trial := (tooFew + enough) / 2; f.latestReads(trial, p.Completion) != nil {
			enough = trial
		} else {
			tooFew = trial
		}
	}
	return enough, nil
}

func (f File) validateOrder() error {
	if err := f.validate(); err != nil {
		return err
	}
	if f.timetable().sizes[2] < f.Blocks {
		return solver.Invalid("tracks_per_cylinder", f.TracksPerCylinder, "the best order is found only for a file on one cylinder")
	}
	return valid.Limit("block_count", f.Blocks, MaxOrderBlocks, "order a shorter part of the file")
}

// latestReads returns the latest start of each block's read that meets a completion time, or nil if none can.
func (f File) latestReads(buffers int, completion time.Duration) []time.Duration {
	perTrack := f.timetable().sizes[1]
	reads, due := make([]time.Duration, f.Blocks), completion
	var earliest latestFirst // the earliest reads so far, one for each buffer
	for i := f.Blocks - 1; i >= 0; i-- {
		if len(earliest) == buffers {
			due = min(due, earliest[0])
		}
		due -= f.Process
		latest, angle := due-f.Read, time.Duration(i%perTrack)*f.Read
		if i+perTrack < f.Blocks {
			latest = min(latest, reads[i+perTrack]-f.Rotation)
		}
		if latest < angle {
			return nil
		}
		reads[i] = latest - (latest-angle)%f.Rotation
		if len(earliest) < buffers {
			heap.Push(&earliest, reads[i])
		} else {
			earliest[0] = reads[i]
			heap.Fix(&earliest, 0)
		}
	}
	return reads
}

// replay returns the completion time of a reading order, or -1 if the buffers fill with blocks that must wait.
func (f File) replay(order []int, buffers int) time.Duration {
	perTrack := f.timetable().sizes[1]
	arrived, done := make([]time.Duration, f.Blocks), make([]time.Duration, 0, f.Blocks)
	var reader, processor time.Duration
	for k, block := range order {
		if k-buffers >= len(done) {
			return -1
		}
		if k >= buffers {
			reader = max(reader, done[k-buffers])
		}
		reader = f.nextPass(time.Duration(block%perTrack)*f.Read, reader) + f.Read
		arrived[block] = reader
		for len(done) < f.Blocks && arrived[len(done)] > 0 {
			processor = max(processor, arrived[len(done)]) + f.Process
			done = append(done, processor)
		}
	}
	return processor
}

// latestFirst is a heap of times.
type latestFirst []time.Duration

func (h latestFirst) Len() int           { return len(h) }
func (h latestFirst) Less(i, j int) bool { return h[i] > h[j] }
func (h latestFirst) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *latestFirst) Push(t any)        { *h = append(*h, t.(time.Duration)) }

func (h *latestFirst) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
