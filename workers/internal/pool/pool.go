// Package pool admits work and runs it in turn, bounded by workers, by estimated memory and by the length of its queue.
// It knows nothing of what the work is.
package pool

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/ioplan/ioplan/internal/rpcerr"
	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver"
)

// inputShare is the inverse of the share of the memory budget that holds problems.
//
// A problem's input is in memory before its turn comes. If it drew on the same account as the solvers, those that wait
// could hold the memory that the first in line needs. So inputs have an account of their own, which refuses and never waits.
const inputShare = 4

// Pool hands out places, memory and workers. Its semaphores serve waiters first come, first served.
type Pool struct {
	// Logger receives the faults of solvers.
	Logger *slog.Logger

	workerCount int
	maxProblems int
	budget      int64

	workers      *semaphore.Weighted
	solverMemory *semaphore.Weighted
	inputMemory  *semaphore.Weighted

	problems atomic.Int64
	busy     atomic.Int64
	reserved atomic.Int64
}

// New returns an idle pool with the given workers, places in the queue and bytes of memory.
func New(workers, queue int, budget int64, logger *slog.Logger) *Pool {
	return &Pool{
		Logger:       logger,
		workerCount:  workers,
		maxProblems:  workers + queue,
		budget:       budget,
		workers:      semaphore.NewWeighted(int64(workers)),
		solverMemory: semaphore.NewWeighted(budget - budget/inputShare),
		inputMemory:  semaphore.NewWeighted(budget / inputShare),
	}
}

// Load is a pool's capacity and how much of it is taken. Package workers publishes its fields.
type Load struct {
	Workers, BusyWorkers, Problems int
	Memory, ReservedMemory         int64
}

// Load returns the present load.
func (p *Pool) Load() Load {
	return Load{
		Workers: p.workerCount, BusyWorkers: int(p.busy.Load()), Problems: int(p.problems.Load()),
		Memory: p.budget, ReservedMemory: p.reserved.Load(),
	}
}

// budgetFor returns a budget, within a few bytes of the least, in which an input and a solver of the given sizes fit.
func budgetFor(inputBytes, solverBytes int64) int64 {
	const most = 1 << 60 // Past any budget, and safe to multiply.
	return max(min(inputBytes, most), min(solverBytes, most)/(inputShare-1)+1) * inputShare
}

// fits refuses what could not run even in an idle pool.
func (p *Pool) fits(inputBytes, solverBytes int64) error {
	need := budgetFor(inputBytes, solverBytes)
	if need <= p.budget {
		return nil
	}
	return &solver.LimitError{
		What: "the memory budget that this problem needs, in bytes,", Size: need, Limit: p.budget,
		Remedy: fmt.Sprintf("solve a part of it, or raise --memory from %s to more than %s",
			units.FormatBytes(p.budget), units.FormatBytes(need)),
	}
}

// ticket is a problem's place in the queue, with the memory of its input. One goroutine uses it at a time.
type ticket struct {
	pool *Pool
	held int64
}

// admit gives a place. A problem that will not wait for a worker gets one even if the queue is full.
func (p *Pool) admit(waits bool) (*ticket, error) {
	if p.problems.Add(1) > int64(p.maxProblems) && waits {
		p.problems.Add(-1)
		return nil, rpcerr.Errorf(rpcerr.QueueFull,
			"the queue is full with %d problems; try again later, submit a job, or raise --queue", p.maxProblems)
	}
	return &ticket{pool: p}, nil
}

// hold raises the memory set aside for the input to the given total.
func (t *ticket) hold(total int64) error {
	more := total - t.held
	if more <= 0 {
		return nil
	}
	if err := t.pool.fits(total, 0); err != nil {
		return err
	}
	if !t.pool.inputMemory.TryAcquire(more) {
		return rpcerr.Errorf(rpcerr.QueueFull,
			"other problems fill the %s that the queue may hold; try again later, submit a job, or raise --memory",
			units.FormatBytes(t.pool.budget/inputShare))
	}
	t.held = total
	t.pool.reserved.Add(more)
	return nil
}

func (t *ticket) release() {
	t.pool.inputMemory.Release(t.held)
	t.pool.reserved.Add(-t.held)
	t.pool.problems.Add(-1)
}

// AwaitWorker returns once a worker is free, taking its turn like any work. It does not keep the worker.
func (p *Pool) AwaitWorker(ctx context.Context) error {
	g, err := p.acquire(ctx, 0, 1)
	if err == nil {
		g.release()
	}
	return err
}

// Receive runs work that needs memory for input but no worker. The work calls reserve before it grows.
func (p *Pool) Receive(work func(reserve func(bytes int64) error) error) error {
	ticket, err := p.admit(false)
	if err != nil {
		return err
	}
	defer ticket.release()
	return work(func(bytes int64) error { return ticket.hold(ticket.held + bytes) })
}

// grant is a turn: memory for a solver, and one or more workers.
type grant struct {
	pool    *Pool
	bytes   int64
	threads int
}

// acquire waits for memory and then for one worker. It takes up to maxThreads workers if nobody else wants them.
func (p *Pool) acquire(ctx context.Context, bytes int64, maxThreads int) (*grant, error) {
	if err := p.fits(0, bytes); err != nil {
		return nil, err
	}
	if err := p.solverMemory.Acquire(ctx, bytes); err != nil {
		return nil, err
	}
	if err := p.workers.Acquire(ctx, 1); err != nil {
		p.solverMemory.Release(bytes)
		return nil, err
	}
	g := &grant{pool: p, bytes: bytes, threads: 1}
	for g.threads < maxThreads && p.workers.TryAcquire(1) {
		g.threads++
	}
	p.busy.Add(int64(g.threads))
	p.reserved.Add(bytes)
	return g, nil
}

// shrink gives back the workers, and all the memory but the given bytes.
func (g *grant) shrink(keep int64) {
	freed := max(0, g.bytes-keep)
	g.pool.busy.Add(-int64(g.threads))
	g.pool.reserved.Add(-freed)
	g.pool.workers.Release(int64(g.threads))
	g.pool.solverMemory.Release(freed)
	g.threads, g.bytes = 0, g.bytes-freed
}

func (g *grant) release() { g.shrink(0) }
