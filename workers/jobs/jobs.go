package jobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/ioplan/ioplan/internal/backfill"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/workers/jobs/internal/bus"
	"github.com/ioplan/ioplan/workers/jobs/internal/lifecycle"
)

const (
	defaultPageSize = 100
	maxPageSize     = 400
	maxPageBytes    = 3 << 20
	// watchRefresh is how long a watch trusts the index before it reads the record itself.
	watchRefresh = 2 * time.Second
)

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

// WatchJob passes a job to send when it is newer than the given revision, and once it has ended.
func (s *Store) WatchJob(ctx context.Context, id string, after int64, send func(*pb.Job) error) error {
	for {
		r, err := s.get(ctx, jobKind, id)
		if err != nil {
			return err
		}
		if r.job.GetRevision() > after || r.Life.State.Final() {
			if err := send(r.job); err != nil || r.Life.State.Final() {
				return err
			}
			after = r.job.GetRevision()
		}
		s.awaitChange(ctx, r, watchRefresh)
	}
}

// awaitChange returns when the index has a newer revision of a record, the time is up, or the context ends.
func (s *Store) awaitChange(ctx context.Context, r *record, limit time.Duration) {
	for timeout := time.After(limit); ; {
		seen, changed := s.index.find(r.key)
		if seen != nil && seen.revision > r.revision {
			return
		}
		select {
		case <-changed:
		case <-timeout:
			return
		case <-ctx.Done():
			return
		}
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

// ListJobs returns a page of jobs. The caller must not change them.
func (s *Store) ListJobs(ctx context.Context, request *pb.ListJobsRequest) (*pb.ListJobsResponse, error) {
	for i, state := range request.GetStates() {
		if _, known := pb.JobState_name[int32(state)]; !known || state == pb.JobState_JOB_STATE_UNSPECIFIED {
			return nil, solver.Invalid(fmt.Sprintf("states[%d]", i), state, "it must be one of %s", strings.Join(names.All[pb.JobState](), ", "))
		}
	}
	states := slices.Compact(slices.Sorted(slices.Values(request.GetStates())))
	page, next, err := s.page(ctx, request.GetPageSize(), request.GetPageToken(), func(r *record) bool {
		for key, want := range request.GetLabels() {
			if value, ok := r.job.GetLabels()[key]; !ok || value != want {
				return false
			}
		}
		return r.job != nil && (len(states) == 0 || slices.Contains(states, r.job.GetState()))
	})
	response := &pb.ListJobsResponse{NextPageToken: next}
	for _, r := range page {
		response.Jobs = append(response.Jobs, r.job)
	}
	return response, err
}

// page returns the matching records after a token, oldest first. A token is the age and key of the last record of a page, so
// it stays good when records come and go, and on any server.
func (s *Store) page(ctx context.Context, size int32, token string, match func(*record) bool) (page []*record, next string, _ error) {
	if size < 0 {
		return nil, "", solver.Invalid("page_size", size, "it must be at least 0")
	}
	if size == 0 {
		size = defaultPageSize
	}
	var last *record
	if token != "" {
		age, key, ok := strings.Cut(token, "-")
		nanoseconds, err := strconv.ParseInt(age, 36, 64)
		if !ok || err != nil {
			return nil, "", solver.Invalid("page_token", fmt.Sprintf("%.80q", token), "it must be the next_page_token of an earlier page")
		}
		last = &record{key: key, job: &pb.Job{CreateTime: timestamppb.New(time.Unix(0, nanoseconds))}}
	}
	if err := s.index.sync(ctx); err != nil {
		return nil, "", err
	}
	page = s.index.filter(func(r *record) bool { return (last == nil || byAge(r, last) > 0) && match(r) })
	slices.SortFunc(page, byAge)
	bytes := 0
	for i, r := range page {
		if bytes += proto.Size(r.job) + proto.Size(r.trace); i+1 < len(page) && (i+1 == min(int(size), maxPageSize) || bytes > maxPageBytes) {
			return page[:i+1], strconv.FormatInt(r.created().UnixNano(), 36) + "-" + r.key, nil
		}
	}
	return page, "", nil
}
