package pool

import (
	"context"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Task is a problem that holds a place in the queue. Run it at most once, and always Close it.
type Task struct {
	// Pool is where it waits.
	Pool *Pool
	// Anywhere is set when the problem is only being checked, so that this machine's tools and solver memory do not count.
	Anywhere bool
	// Unread is the memory that an input would take which was not read.
	Unread int64

	ticket *ticket
	grant  *grant
	work   Work
}

// Plan gives a place to a problem, and has plan read and check it. It does not wait for a turn.
func (p *Pool) Plan(anywhere bool, plan func(*Task) (Work, error)) (*Task, error) {
	ticket, err := p.admit(!anywhere)
	if err != nil {
		return nil, err
	}
	t := &Task{Pool: p, Anywhere: anywhere, ticket: ticket}
	err = p.Guard(func() (err error) {
		if t.work, err = plan(t); err != nil || t.work.Coordinator {
			return err
		}
		return t.Fits(t.work.Memory)
	})
	if err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Hold raises the memory set aside for the input to the given total.
func (t *Task) Hold(total int64) error { return t.ticket.hold(total) }

// Held returns the memory set aside for the input.
func (t *Task) Held() int64 { return t.ticket.held }

// Fits refuses a problem whose solver could never get the given memory here.
func (t *Task) Fits(solverBytes int64) error {
	if t.Anywhere {
		return nil
	}
	return t.Pool.fits(t.Held(), solverBytes)
}

// Needs returns the least budget with which a pool accepts the problem, and whether it needs the LP engine.
func (t *Task) Needs() (memory int64, clp bool) {
	return budgetFor(t.Held()+t.Unread, t.work.Memory), t.work.NeedsCLP
}

// Run waits for a turn and does the work. onProgress may be nil.
func (t *Task) Run(ctx context.Context, onProgress func(*pb.Progress)) (out *Output, err error) {
	report := throttle(onProgress)
	if t.work.Coordinator {
		err = t.Pool.Guard(func() (err error) {
			out, err = t.work.Run(ctx, Turn{Report: report})
			return err
		})
		return out, err
	}
	if load := t.Pool.Load(); load.BusyWorkers == load.Workers {
		report(&pb.Progress{Phase: "waiting for a worker"})
	}
	out, t.grant, err = t.Pool.execute(ctx, t.work, report)
	return out, err
}

// Close gives back the task's place and memory. Its output must not be used afterwards.
func (t *Task) Close() {
	if t.grant != nil {
		t.grant.release()
	}
	if t.ticket != nil {
		t.ticket.release()
	}
	*t = Task{}
}
