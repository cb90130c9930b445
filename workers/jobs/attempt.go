package jobs

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ioplan/ioplan/internal/problems"
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers"
	"github.com/ioplan/ioplan/workers/jobs/internal/bus"
	"github.com/ioplan/ioplan/workers/jobs/internal/lifecycle"
)

const (
	progressInterval = time.Second
	// lingerTime is how long a worker that is stopping tries to settle a job's record. After that the lease does it.
	lingerTime = 2 * time.Second
)

var errBeyond = errors.New("it has fields or values that this release does not know")

// attempt is one try at a job.
type attempt struct {
	store  *Store
	engine *workers.Engine
	id     string
	worker string
	// solved is called once the attempt needs the engine no more.
	solved func()

	token    string
	problem  *pb.Problem // Nil until it has been read.
	progress atomic.Pointer[pb.Progress]
}

// outcome is what an attempt has to publish.
type outcome struct {
	answer, schedule bus.Payload
	err              error
}

// run claims the job, solves it and publishes the outcome. If the context ends first, it hands the job back.
func (a *attempt) run(ctx context.Context) {
	r, err := a.claim(ctx)
	if errors.Is(err, errBeyond) {
		a.store.config.Logger.Warn("a job is left to newer workers", "job", a.id, "error", err)
		a.store.index.look(func() { a.store.index.beyond[r.key] = true })
	} else if rpcerr.Is(err, rpcerr.StorageRefuses) || rpcerr.Is(err, rpcerr.StorageFull) {
		a.store.config.Logger.Error("a job could not be taken", "job", a.id, "error", err)
		bus.Pause(ctx)
	}
	if err != nil {
		return
	}
	owned, lost := context.WithCancel(ctx)
	var renewing sync.WaitGroup
	renewing.Go(func() {
		a.renew(owned, r)
		lost()
	})
	var out outcome
	_ = retry(owned, func() error { // The error is in the outcome.
		out = a.solve(owned, r)
		return out.err
	})
	interrupted := owned.Err() != nil && out.err != nil
	a.solved()
	lost()
	renewing.Wait()

	last, cancel := linger(ctx)
	defer cancel()
	if interrupted {
		_, _ = a.step(last, func(r *record) error { return r.advance(r.Life.HandBack(a.token)) }) // Refused if it was cancelled.
		return
	}
	a.publish(last, out)
}

// linger returns a context for a write that must go on for a moment after ctx has ended.
func linger(ctx context.Context) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(lingerTime, cancel) })
	return longer, func() { stop(); cancel() }
}

// claim takes the job. It waits for the reply even if the worker is stopping: a claim that went through unseen would not be
// handed back, and would count as a lost attempt.
func (a *attempt) claim(ctx context.Context) (*record, error) {
	ctx, cancel := linger(ctx)
	defer cancel()
	a.token = rand.Text()
	return a.step(ctx, func(r *record) error {
		if r.Life.Owner(a.token) { // An earlier write went through, though its reply did not.
			return nil
		}
		if r.Life.State == lifecycle.Queued {
			if err := a.readProblem(ctx, r); errors.Is(err, errBeyond) || rpcerr.Is(err, rpcerr.StorageDown) {
				return err // Any other error is the job's own, and will fail it.
			}
		}
		r.job.Worker, r.job.StartTime, r.Lease = a.worker, timestamppb.Now(), a.store.config.Lease
		return r.advance(r.Life.Claim(a.token))
	})
}

// readProblem reads the job's problem, and refuses one that this release would take for another.
func (a *attempt) readProblem(ctx context.Context, r *record) (err error) {
	if a.problem, err = a.store.problem(ctx, r); err != nil {
		return err
	}
	if a.problem != nil && !problems.Understood(a.problem) {
		return errBeyond
	}
	if id := r.job.GetTraceId(); id != "" {
		trace, err := a.store.get(ctx, traceKind, id)
		if rpcerr.Is(err, rpcerr.StorageDown) {
			return err
		}
		if rpcerr.Is(err, rpcerr.NewerFormat) || err == nil && !problems.Understood(trace.trace.GetOptions()) {
			return errBeyond
		}
	}
	return nil
}

// step changes the job's record, trying again while the storage is away.
func (a *attempt) step(ctx context.Context, change func(*record) error) (r *record, err error) {
	err = retry(ctx, func() (err error) {
		r, err = a.store.update(ctx, jobKind, a.id, change)
		return err
	})
	return r, err
}

// retry repeats what fails for a passing reason: storage that is away, or calls that fill the pool.
func retry(ctx context.Context, try func() error) error {
	for {
		err := try()
		if ctx.Err() != nil || !rpcerr.Is(err, rpcerr.StorageDown) && !rpcerr.Is(err, rpcerr.QueueFull) {
			return err
		}
		bus.Pause(ctx)
	}
}

// renew keeps the lease and stores the progress. It returns when the context ends or the attempt no longer owns the job.
func (a *attempt) renew(ctx context.Context, r *record) {
	lease := a.store.config.Lease
	for renewed := time.Now(); ; {
		a.store.index.awaitChange(ctx, r, min(progressInterval, lease/4))
		if ctx.Err() != nil {
			return
		}
		progress := a.progress.Swap(nil)
		if seen := a.store.index.find(r.key); progress == nil && time.Since(renewed) < lease/4 && seen != nil && seen.revision <= r.revision {
			continue
		}
		var err error
		r, err = a.step(ctx, func(r *record) error {
			if progress != nil {
				r.job.Progress = progress
			}
			return r.advance(r.Life.Renew(a.token))
		})
		if rpcerr.Is(err, rpcerr.StorageFull) { // Nobody else can write either, so the job stays ours.
			bus.Pause(ctx)
			continue
		}
		if err != nil {
			return
		}
		renewed = time.Now()
	}
}

// solve runs the problem, and writes the payloads of its result.
func (a *attempt) solve(ctx context.Context, r *record) outcome {
	if a.problem == nil {
		if err := a.readProblem(ctx, r); err != nil {
			return outcome{err: err}
		}
	}
	kindName, request, err := problems.Request(a.problem)
	if err != nil {
		return outcome{err: err}
	}
	task, err := a.engine.Plan(ctx, request, nil)
	if err != nil {
		return outcome{err: err}
	}
	defer task.Close()
	result, err := task.Run(ctx, a.progress.Store)
	if err != nil {
		return outcome{err: err}
	}
	var out outcome
	write := func(p *bus.Payload, produce func(add func(proto.Message) error) error) error {
		return retry(ctx, func() (err error) {
			*p, err = a.store.bus.Write(ctx, produce)
			return err
		})
	}
	a.progress.Store(&pb.Progress{Phase: "storing the result"})
	err = write(&out.schedule, func(add func(proto.Message) error) error {
		return result.StreamSchedule(ctx, func(chunk *pb.ScheduleChunk) error { return add(chunk) })
	})
	if err == nil {
		err = write(&out.answer, func(add func(proto.Message) error) error { return add(problems.Answer(kindName, result.Response)) })
	}
	if err != nil {
		a.store.bus.Remove(ctx, out.schedule)
		return outcome{err: err}
	}
	return out
}

// publish ends the job, unless the attempt has lost it.
func (a *attempt) publish(ctx context.Context, out outcome) {
	r, err := a.step(ctx, func(r *record) error {
		if r.Life.State.Final() && r.Life.Token == a.token { // An earlier write went through, though its reply did not.
			return lifecycle.ErrEnded
		}
		r.Answer, r.Schedule, r.job.Failure = out.answer, out.schedule, rpcerr.Failure(out.err)
		return r.advance(r.Life.Finish(a.token, out.err == nil))
	})
	logger := a.store.config.Logger
	switch refused := rpcerr.Is(err, rpcerr.StorageFull) || rpcerr.Is(err, rpcerr.StorageRefuses); {
	case refused && out.err == nil: // Without its result the record may fit.
		a.store.bus.Remove(ctx, out.answer, out.schedule)
		a.publish(ctx, outcome{err: err})
	case err == nil || errors.Is(err, lifecycle.ErrEnded):
		logger.Info("job ended", "job", a.id, "state", r.job.GetState().String(), "attempts", r.Life.Attempts)
	case overtaken(err):
		a.store.bus.Remove(ctx, out.answer, out.schedule)
	default:
		logger.Warn("a result was not stored, so its job will run again", "job", a.id, "error", err)
	}
}
