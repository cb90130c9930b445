package prefetcher

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ioplan/ioplan/solver/realunits"
)

// unplannedTransfers is how many transfers are in flight while the cached blocks are loaded and the dirty ones written back.
const unplannedTransfers = 16

var (
	// ErrOffPlan is wrapped by the error for a step out of order, or for a block that is not the step's.
	ErrOffPlan = errors.New("not as planned")
	// ErrClosed is the error of a prefetcher that has been finished or closed.
	ErrClosed = errors.New("the prefetcher is closed")
)

// Prefetcher is one run of a plan. One goroutine takes the steps and finishes; any may call Close and Stats.
type Prefetcher struct {
	plan      *Plan
	source    Source
	newBuffer func(size int64) []byte
	ctx       context.Context // It ends with the run's first error as its cause.
	fail      context.CancelCauseFunc
	working   sync.WaitGroup
	changed   chan struct{} // Wakes the goroutine that takes the steps.

	mu           sync.Mutex
	slots        []slot // By block.
	lanes        []lane
	memory       memory
	taken        int // Actions.
	begun, ended int // Steps.
	finishing    bool
	stats        Stats
}

// Stats counts what a run has done, without the transfers of Start and Finish.
type Stats struct {
	// Stall is the time spent waiting for steps' blocks.
	Stall time.Duration
	// PeakBytes is the most that the blocks held have taken at once.
	PeakBytes int64
	// Fetches and Writes count completed transfers.
	Fetches, Writes int64
}

// Start reads the blocks that the plan takes as cached, sets memory aside, and begins. The context governs the whole run:
// when it ends, all work stops. The caller must call [Prefetcher.Close], unless [Prefetcher.Finish] is reached.
func Start(ctx context.Context, plan *Plan, source Source) (*Prefetcher, error) {
	return start(ctx, plan, source, mappedBuffer)
}

func start(ctx context.Context, plan *Plan, source Source, newBuffer func(size int64) []byte) (*Prefetcher, error) {
	problem := plan.problem
	p := &Prefetcher{
		plan: plan, source: source, newBuffer: newBuffer, changed: make(chan struct{}, 1), slots: make([]slot, len(plan.blocks)),
		lanes: make([]lane, 2*len(problem.Disks())), memory: memory{limit: problem.CacheBytes(), spare: map[int64][][]byte{}},
	}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	var needed []int32
	for _, block := range problem.Cached() {
		size, first := plan.blocks[block].Size, problem.First()[block]
		p.memory.take(size)
		p.slots[block] = slot{held: true, data: newBuffer(size)}
		if int(first) < len(problem.Uses()) && !problem.DeadBefore(block, first) {
			needed = append(needed, block)
		}
	}
	if err := p.transferAll(needed, false); err != nil {
		p.Close()
		return nil, err
	}
	p.prepareBuffers()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.advance()
	return p, nil
}

// prepareBuffers makes the buffers for the blocks that first fill the cache, or as much of it as the plan uses. Memory
// that has never been touched can take longer to map than a disk takes to fill it.
func (p *Prefetcher) prepareBuffers() {
	for _, a := range p.plan.actions {
		if a.kind != realunits.Fetch && a.kind != realunits.Allocate {
			continue
		}
		size := p.plan.blocks[a.block].Size
		if p.memory.held+p.memory.spareBytes+size > p.plan.peakBytes || p.ctx.Err() != nil {
			return
		}
		p.memory.keep(p.newBuffer(size))
	}
}

func (p *Prefetcher) transferAll(blocks []int32, write bool) error {
	var group errgroup.Group
	group.SetLimit(unplannedTransfers)
	for _, block := range blocks {
		group.Go(func() error {
			if p.ctx.Err() == nil {
				if err := transfer(p.ctx, p.source, p.plan.blocks[block], p.slots[block].data, write); err != nil {
					p.fail(err)
				}
			}
			return nil
		})
	}
	_ = group.Wait() // The context has the first error.
	return context.Cause(p.ctx)
}

// Step is a step whose blocks are in memory. Their data is the caller's until it asks for the next step or finishes.
type Step struct {
	// Index counts from 0, over all rounds.
	Index int
	// Duration is how long the plan takes the step to last.
	Duration time.Duration
	// Uses are in the workload's order.
	Uses []Use
}

// Use is a block that a step uses.
type Use struct {
	Block
	// Access says whether the step may change Data.
	Access realunits.Access
	// Data is the block's content. For a create it holds anything, perhaps another block's bytes, and must be overwritten.
	Data []byte
}

// Data returns the content of the step's block with this id. The error wraps [ErrOffPlan].
func (s Step) Data(id int64) ([]byte, error) {
	for _, use := range s.Uses {
		if use.ID == id {
			return use.Data, nil
		}
	}
	return nil, fmt.Errorf("%w: step %d does not use block %d", ErrOffPlan, s.Index, id)
}

// Step ends the step before, and waits for the blocks of this one. Any index but the next is refused with [ErrOffPlan],
// and changes nothing. Other errors end the run: a [*TransferError], [ErrClosed], or the cause of the context's end.
func (p *Prefetcher) Step(index int) (Step, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.ctx.Err() != nil:
		return Step{}, context.Cause(p.ctx)
	case index >= p.plan.StepCount():
		return Step{}, fmt.Errorf("%w: step %d was asked for, and the last is %d", ErrOffPlan, index, p.plan.StepCount()-1)
	case index != p.begun:
		return Step{}, fmt.Errorf("%w: step %d was asked for, and %d is next", ErrOffPlan, index, p.begun)
	}
	p.ended = index
	p.advance()
	p.await(func() bool { return p.taken >= p.plan.needs[index] })
	problem := p.plan.problem
	from, to := problem.Starts()[index], problem.Starts()[index+1]
	step := Step{Index: index, Duration: time.Duration(problem.Durations()[index]), Uses: make([]Use, to-from)}
	for i, block := range problem.Uses()[from:to] {
		s, access := &p.slots[block], problem.Accesses()[int(from)+i]
		p.await(func() bool { return !s.arriving && (access == realunits.Read || !s.writing) })
		step.Uses[i] = Use{p.plan.blocks[block], access, s.data}
	}
	if p.ctx.Err() != nil {
		return Step{}, context.Cause(p.ctx)
	}
	for i, block := range problem.Uses()[from:to] {
		if step.Uses[i].Access != realunits.Read {
			p.slots[block].dirty = true
		}
	}
	p.begun++
	return step, nil
}

// await releases the lock until the condition holds or the run ends.
func (p *Prefetcher) await(ready func() bool) {
	for !ready() && p.ctx.Err() == nil {
		since := time.Now()
		p.mu.Unlock()
		select {
		case <-p.changed:
		case <-p.ctx.Done():
		}
		p.mu.Lock()
		p.stats.Stall += time.Since(since)
	}
}

// Steps yields the remaining steps, and stops after an error.
func (p *Prefetcher) Steps() iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		for p.begun < p.plan.StepCount() {
			if step, err := p.Step(p.begun); !yield(step, err) || err != nil {
				return
			}
		}
	}
}

// Finish ends the last step taken, writes back the dirty blocks that are not temporary, and closes. Before the plan's
// end, a change that a later step would have replaced by a create may already have been dropped.
func (p *Prefetcher) Finish() error {
	defer p.Close()
	p.mu.Lock()
	p.finishing = true
	p.mu.Unlock()
	p.working.Wait()
	var dirty []int32
	for block, s := range p.slots {
		if s.dirty && !p.plan.problem.Blocks()[block].Temporary {
			dirty = append(dirty, int32(block))
		}
	}
	return p.transferAll(dirty, true)
}

// Close cancels the transfers under way and waits for them. It writes nothing back. It may be called more than once.
func (p *Prefetcher) Close() {
	p.mu.Lock() // No transfer starts after this.
	p.fail(ErrClosed)
	p.mu.Unlock()
	p.working.Wait()
}

// Stats returns the figures so far.
func (p *Prefetcher) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	stats := p.stats
	stats.PeakBytes = p.memory.peak
	return stats
}
