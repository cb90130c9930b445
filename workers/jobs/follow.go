package jobs

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ioplan/ioplan/internal/rpcerr"
	"github.com/ioplan/ioplan/workers/jobs/internal/bus"
)

const (
	followInterval = 500 * time.Millisecond
	// maxIdleRounds is for how many intervals the index may stay behind without a delivery.
	maxIdleRounds = 3
	syncTimeout   = 10 * time.Second
)

// position says how far the index has followed the storage.
type position struct {
	// run changes whenever the index gives up its consumer or its records.
	run     int
	applied bus.Entry // The last write seen, without its value.
	settled uint64    // The last revision at which no write was outstanding.
	// interrupted is nil until this run has found that the storage continues the history in the index. It closes when that
	// may no longer hold.
	interrupted <-chan struct{}
	// refusal is why the last run could not begin, if waiting will not help.
	refusal error
}

func (p position) trusted() bool {
	select {
	case <-p.interrupted:
		return false
	default:
		return p.interrupted != nil
	}
}

// contradicts reports whether the latest write, asked for after p was taken, shows that NATS has gone back to older data.
func (p position) contradicts(latest bus.Entry) bool {
	return latest.Revision < p.applied.Revision || latest.Revision == p.applied.Revision && p.applied.Key != "" && !latest.Same(p.applied)
}

func (x *index) where() (p position, changed <-chan struct{}) {
	changed = x.look(func() { p = x.position })
	return p, changed
}

// follower keeps an index current.
type follower struct {
	*index
	current time.Time // When the index was last known to keep up.
	// before holds the records from before a rebuild, until the index has caught up and can tell what NATS has lost.
	before map[string]*record
}

// follow keeps the index current until the context ends.
func (x *index) follow(ctx context.Context) {
	f := follower{index: x, current: time.Now()}
	for ctx.Err() == nil {
		err := f.followOnce(ctx)
		x.look(func() {
			// A worker cannot renew while the storage is away, so that time does not count against its lease.
			for key := range x.running {
				x.running[key] = time.Now()
			}
			x.run, x.interrupted, x.refusal = x.run+1, nil, nil
			if rpcerr.Is(err, rpcerr.StorageRefuses) {
				x.refusal = err
			}
			for key := range x.waiters {
				x.wake(key)
			}
			x.announce()
		})
		if err != nil {
			bus.Pause(ctx)
		}
	}
}

// followOnce follows one consumer for as long as it can be trusted.
func (f *follower) followOnce(ctx context.Context) error {
	interrupted := f.bus.Interrupted()
	if err := f.resumeOrRebuild(ctx); err != nil {
		return err
	}
	start, _ := f.where()
	stop, err := f.bus.Follow(ctx, start.applied.Revision, func(e bus.Entry) { f.apply(start.run, e) })
	if err != nil {
		return err
	}
	defer stop()
	f.look(func() {
		f.interrupted, f.refusal = interrupted, nil
		f.announce()
	})
	for idle := 0; idle < maxIdleRounds; {
		before, _ := f.where()
		latest, err := f.bus.Check(ctx)
		if err != nil || before.contradicts(latest) {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-interrupted:
			return nil
		case <-time.After(followInterval):
		}
		now, _ := f.where()
		if now.settled >= latest.Revision || before.applied.Revision >= latest.Revision {
			f.reportLoss()
		}
		if now.applied.Revision >= latest.Revision || now.applied.Revision > before.applied.Revision || f.skipDeleted(ctx, now, latest) {
			idle, f.current = 0, time.Now()
		} else {
			idle++
		}
	}
	return nil
}

// resumeOrRebuild empties the index unless the storage still holds the last write that it saw, and so all before that.
func (f *follower) resumeOrRebuild(ctx context.Context) error {
	if err := f.bus.Recreate(ctx); err != nil {
		return err
	}
	if time.Since(f.current) > markLife/2 { // Removals may have been forgotten since.
		f.reset()
		f.before, f.current = nil, time.Now()
	}
	p, _ := f.where()
	if p.applied.Revision == 0 {
		return nil
	}
	if p.applied.Key != "" {
		// An embedded server does not restart on files that have lost a write, so there a later one will do.
		if stored, err := f.bus.Get(ctx, p.applied.Key); err != nil || stored.Same(p.applied) || f.bus.Embedded() && stored.Revision > p.applied.Revision {
			return err
		}
	}
	if old := f.reset(); f.before == nil {
		f.before = old
	}
	return nil
}

// skipDeleted moves the index on to the latest revision if no write up to it exists any more, since none will be delivered.
func (f *follower) skipDeleted(ctx context.Context, p position, latest bus.Entry) bool {
	if next, err := f.bus.Next(ctx, p.applied.Revision); err != nil || next.Revision != 0 {
		return false
	}
	f.look(func() {
		if f.applied.Revision < latest.Revision {
			f.applied, f.settled = bus.Entry{Revision: latest.Revision}, latest.Revision
			f.announce()
		}
	})
	return true
}

// reportLoss logs the records that a rebuilt index lacks, or has in an older state.
func (f *follower) reportLoss() {
	const examples = 20
	var lost []string
	f.look(func() {
		for key, old := range f.before {
			now := f.records[key]
			if f.marks[key].Revision == 0 && f.faults[key] == nil && (now == nil || now.revision < old.revision) {
				lost = append(lost, key)
			}
		}
	})
	if f.before = nil; len(lost) > 0 {
		slices.Sort(lost)
		f.logger.Error("NATS came back with older data or none: acknowledged jobs or traces are lost or set back",
			"count", len(lost), "first", lost[:min(len(lost), examples)])
	}
}

// sync returns once the index holds every record that was acknowledged before the call, as it then was or newer.
func (x *index) sync(ctx context.Context) error { return x.view(ctx, func() {}) }

// view is sync, and then calls f with the index locked while that still holds.
//
// Reaching the latest revision is not enough, because a write that was overwritten is skipped and its successor may be still
// to come. So the index must also have been seen with nothing outstanding.
func (x *index) view(ctx context.Context, f func()) error {
	timeout := time.After(syncTimeout)
	var (
		run            int
		target, latest uint64
	)
	for {
		p, changed := x.where()
		if p.refusal != nil {
			return p.refusal
		}
		ready := p.run == run && p.settled >= target
		if p.run != run || !ready && p.applied.Revision >= latest {
			now, err := x.bus.Latest(ctx)
			if err != nil {
				return err
			}
			if p.run != run && p.trusted() && !p.contradicts(now) {
				run, target = p.run, now.Revision
			}
			latest = now.Revision
			ready = p.run == run && !p.contradicts(now) && (p.settled >= target || p.applied.Revision >= latest)
		}
		x.look(func() {
			if ready = ready && x.run == run && x.trusted(); ready {
				f()
			}
		})
		if ready {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-timeout:
			return bus.Word(ctx, errors.New("this server has not caught up with it"))
		}
	}
}
