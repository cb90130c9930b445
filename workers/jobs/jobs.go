package jobs

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/ioplan/ioplan/internal/backfill"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/jobs/internal/bus"
	"github.com/ioplan/ioplan/workers/jobs/internal/lifecycle"
)

// watchRefresh is how long at least a watch trusts the index before it reads the record itself.
const watchRefresh = time.Minute

// GetJob returns a job, and its answer if it has succeeded.
func (s *Store) GetJob(ctx context.Context, id string) (*pb.GetJobResponse, error) {
	r, err := s.get(ctx, jobKind, id)
	if err != nil {
		return nil, err
	}
	response := &pb.GetJobResponse{Job: r.job}
	return response, bus.Read(ctx, s.bus, r.Answer, func(a *pb.Answer) error {
		new(backfill.Filler).Fill(a)
		response.Answer = a
		return nil
	})
}

// StreamJobResult passes a job's answer to send, and then its schedule.
func (s *Store) StreamJobResult(ctx context.Context, id string, send func(*pb.StreamJobResultResponse) error) error {
	r, err := s.get(ctx, jobKind, id)
	if err != nil {
		return err
	}
	if r.Life.State != lifecycle.Succeeded {
		return rpcerr.Errorf(rpcerr.WrongState, "job %s has no result, because its state is %s; get the job for more", id, names.Of(r.job.GetState()))
	}
	var filler backfill.Filler
	if err := bus.Read(ctx, s.bus, r.Answer, func(a *pb.Answer) error {
		filler.Fill(a)
		return send(&pb.StreamJobResultResponse{Part: &pb.StreamJobResultResponse_Answer{Answer: a}})
	}); err != nil {
		return err
	}
	return bus.Read(ctx, s.bus, r.Schedule, func(chunk *pb.ScheduleChunk) error {
		filler.Fill(chunk)
		return send(&pb.StreamJobResultResponse{Part: &pb.StreamJobResultResponse_Schedule{Schedule: chunk}})
	})
}

// WatchJob passes a job to send when its revision is not the given one, and once it has ended.
func (s *Store) WatchJob(ctx context.Context, id string, after int64, send func(*pb.Job) error) error {
	for {
		r, err := s.get(ctx, jobKind, id)
		if err != nil {
			return err
		}
		if r.job.GetRevision() != after || r.Life.State.Final() {
			if err := send(r.job); err != nil || r.Life.State.Final() {
				return err
			}
			after = r.job.GetRevision()
		}
		s.index.awaitChange(ctx, r, watchRefresh+rand.N(watchRefresh))
	}
}

// CancelJob ends a job unless it has ended, and returns it. Its worker, if it has one, stops on seeing that.
func (s *Store) CancelJob(ctx context.Context, id string) (*pb.Job, error) {
	r, err := s.update(ctx, jobKind, id, func(r *record) error { return r.advance(r.Life.Cancel()) })
	if err != nil && !errors.Is(err, lifecycle.ErrEnded) {
		return nil, err
	}
	return r.job, nil
}

// DeleteJob removes a job that has ended.
func (s *Store) DeleteJob(ctx context.Context, id string) error {
	return s.remove(ctx, jobKind, id, func(r *record) error { return s.checkUnused(ctx, r) })
}
