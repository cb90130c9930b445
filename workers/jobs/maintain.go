package jobs

import (
	"context"
	"errors"
	"time"

	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/rpcerr"
	"github.com/ioplan/ioplan/workers/jobs/internal/bus"
	"github.com/ioplan/ioplan/workers/jobs/internal/lifecycle"
)

const sweepInterval = time.Minute

// errStale stops a step whose reason, taken from the index, no longer holds.
var errStale = errors.New("the record has moved on")

// maintain takes jobs from vanished workers and removes what has expired, until the context ends. Every process does so;
// compare-and-swap makes that safe.
func (s *Store) maintain(ctx context.Context) {
	leases := time.NewTicker(s.config.Lease / 4)
	defer leases.Stop()
	for swept := (time.Time{}); ; {
		err := s.expireLeases(ctx, false)
		if time.Since(swept) >= min(sweepInterval, s.config.Retention.Abs()+time.Second) {
			swept = time.Now()
			err = errors.Join(err, s.sweep(ctx, swept))
		}
		if err != nil && ctx.Err() == nil {
			s.config.Logger.Warn("storage upkeep failed", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-leases.C:
		}
	}
}

// expireLeases takes back the jobs that have not been renewed within their leases, or all that are running.
func (s *Store) expireLeases(ctx context.Context, all bool) error {
	var silent []*record
	s.index.look(func() {
		for key, seen := range s.index.running {
			if r := s.index.records[key]; all || time.Since(seen) >= r.Lease {
				silent = append(silent, r)
			}
		}
	})
	for _, seen := range silent {
		r, err := s.update(ctx, jobKind, seen.job.GetId(), func(r *record) error {
			if r.revision != seen.revision {
				return errStale
			}
			err := r.advance(r.Life.Lose(seen.Life.Token, int32(s.config.MaxAttempts)))
			if r.Life.State == lifecycle.Failed {
				r.job.Failure = rpcerr.Failure(rpcerr.Errorf(rpcerr.WorkerLost,
					"its worker vanished %s, last %s, so the job may be what kills it; see that worker's log, and check that "+
						"its --memory fits its machine", phrase.Count(r.Life.Lost, "time"), r.job.GetWorker()))
			}
			return err
		})
		if err == nil {
			s.lostAttempts.Add(1)
			s.config.Logger.Warn("job lost its worker", "job", r.job.GetId(), "worker", r.job.GetWorker(), "state", r.job.GetState().String())
		} else if !overtaken(err) {
			return err
		}
	}
	return nil
}

// overtaken reports whether a step failed only because another process or caller came first.
func overtaken(err error) bool {
	return errors.Is(err, errStale) || errors.Is(err, lifecycle.ErrNotOwner) || errors.Is(err, lifecycle.ErrNotQueued) ||
		rpcerr.Is(err, rpcerr.NotFound)
}

// sweep removes, as of the given time, the jobs and traces that have expired, the pieces that no record names, and the marks
// of old removals.
func (s *Store) sweep(ctx context.Context, now time.Time) error {
	old, err := s.bus.PayloadsBefore(ctx, now.Add(-2*bus.MaxWriteTime))
	if err != nil {
		return err
	}
	unnamed := map[string]bool{}
	for _, name := range old {
		unnamed[name] = true
	}
	var marks []bus.Entry
	if err := s.index.view(ctx, func() {
		for _, r := range s.index.records {
			r.strike(unnamed)
		}
		for key, mark := range s.index.marks {
			if now.Sub(mark.Time) > markLife && mark.Revision < s.index.applied.Revision {
				marks = append(marks, mark)
				delete(s.index.marks, key)
			}
		}
	}); err != nil {
		return err
	}
	if err := s.index.unreadable(); err != nil { // Such a record may name any pieces.
		return err
	}
	if err := s.removeUnnamed(ctx, unnamed); err != nil {
		return err
	}
	for _, mark := range marks {
		if err := s.bus.Forget(ctx, mark); err != nil {
			return err
		}
	}
	return s.removeExpired(ctx, now)
}

// strike takes the record's payloads out of a set of names.
func (r *record) strike(names map[string]bool) {
	for _, p := range r.payloads() {
		delete(names, p.Name)
	}
}

// removeUnnamed removes the payloads that no record names. The index only suggests them: it reads every record itself first.
// One that is rewritten meanwhile moves ahead of the walk, so none is missed.
func (s *Store) removeUnnamed(ctx context.Context, suspects map[string]bool) error {
	interrupted := s.bus.Interrupted()
	for after := uint64(0); len(suspects) > 0; {
		entry, err := s.bus.Next(ctx, after)
		if err != nil {
			return err
		}
		if after = entry.Revision; after == 0 {
			break
		}
		r, err := decode(entry)
		if err != nil {
			return err
		}
		if r != nil {
			r.strike(suspects)
		}
	}
	for name := range suspects {
		select {
		case <-interrupted: // The records may be others by now.
			return nil
		default:
			s.bus.Remove(ctx, bus.Payload{Name: name})
		}
	}
	return nil
}

func (s *Store) removeExpired(ctx context.Context, now time.Time) error {
	expired := func(r *record) bool {
		at := r.job.GetExpireTime()
		if r.trace != nil {
			at = r.trace.GetExpireTime()
		}
		return at != nil && at.AsTime().Before(now)
	}
	for _, seen := range s.index.filter(expired) {
		k, id := jobKind, seen.job.GetId()
		if seen.trace != nil {
			k, id = traceKind, seen.trace.GetId()
		}
		err := s.remove(ctx, k, id, func(r *record) error {
			if !expired(r) {
				return errStale
			}
			return s.checkUnused(ctx, r)
		})
		if err == nil {
			s.config.Logger.Info("removed after its retention", string(k), id)
		} else if !overtaken(err) && !rpcerr.Is(err, rpcerr.WrongState) {
			return err
		}
	}
	return nil
}

// checkUnused refuses to remove a job that has not ended, or a trace that such a job needs.
func (s *Store) checkUnused(ctx context.Context, r *record) error {
	if r.job != nil {
		if !r.Life.State.Final() {
			return rpcerr.Errorf(rpcerr.WrongState, "job %s has not ended; cancel it first", r.job.GetId())
		}
		return nil
	}
	var users []*record
	if err := s.index.view(ctx, func() {
		for _, job := range s.index.jobs {
			if job.job.GetTraceId() == r.trace.GetId() && !job.Life.State.Final() {
				users = append(users, job)
			}
		}
	}); err != nil {
		return err
	}
	if len(users) > 0 {
		return rpcerr.Errorf(rpcerr.WrongState, "job %s needs trace %s and has not ended (%d such jobs in all); wait for them or cancel them",
			users[0].job.GetId(), r.trace.GetId(), len(users))
	}
	return nil
}
