package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

const resumePause = 250 * time.Millisecond

func (c *Client) jobs() pb.JobServiceClient { return pb.NewJobServiceClient(c.conn) }

// SubmitJob returns once a problem is stored as a job. After an UNAVAILABLE error the job may exist all the same, so give
// an idempotency key to any submission that you would repeat.
func (c *Client) SubmitJob(ctx context.Context, request *pb.SubmitJobRequest) (*pb.SubmitJobResponse, error) {
	return c.jobs().SubmitJob(ctx, request)
}

// GetJob returns a job, and its answer without any schedule if it has succeeded.
func (c *Client) GetJob(ctx context.Context, id string) (*pb.GetJobResponse, error) {
	return c.jobs().GetJob(ctx, &pb.GetJobRequest{Id: id})
}

// ListJobs yields the jobs that match, oldest first unless NewestFirst is set, page after page.
func (c *Client) ListJobs(ctx context.Context, request *pb.ListJobsRequest) iter.Seq2[*pb.Job, error] {
	return pages(request.GetPageToken(), func(token string) ([]*pb.Job, string, error) {
		next := instance.ShallowCopy(request)
		next.PageToken = token
		page, err := c.jobs().ListJobs(ctx, next)
		return page.GetJobs(), page.GetNextPageToken(), err
	})
}

func pages[T any](first string, get func(token string) (items []T, next string, _ error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for token := first; ; {
			items, next, err := get(token)
			if err != nil {
				yield(*new(T), err)
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if token = next; token == "" {
				return
			}
		}
	}
}

// WaitJob returns a job once it has ended, whether it succeeded or not. Once the server has answered, it waits out restarts
// and broken connections until the context ends. It takes [OnProgress].
func (c *Client) WaitJob(ctx context.Context, id string, opts ...CallOption) (*pb.Job, error) {
	s := newCallSettings(opts)
	var job *pb.Job
	for {
		stream, err := c.jobs().WatchJob(ctx, &pb.WatchJobRequest{Id: id, AfterRevision: job.GetRevision()})
		for err == nil {
			var reply *pb.WatchJobResponse
			if reply, err = stream.Recv(); err == nil {
				job = reply.GetJob()
				s.onProgress(jobProgress(job))
			}
		}
		if job.GetEndTime() != nil {
			return job, nil
		}
		if job == nil || status.Code(err) != codes.Unavailable {
			return nil, err
		}
		s.onProgress(&pb.Progress{Phase: "waiting for the server to come back"})
		select {
		case <-ctx.Done():
		case <-time.After(resumePause):
		}
	}
}

func jobProgress(job *pb.Job) *pb.Progress {
	switch {
	case job.GetProgress() != nil:
		return job.GetProgress()
	case job.GetState() == pb.JobState_JOB_STATE_QUEUED:
		return &pb.Progress{Phase: "queued"}
	}
	return &pb.Progress{Phase: "running"}
}

// JobResult returns the answer of a job that has succeeded. That of a solve holds the whole schedule, however long, unless
// [OnSchedule] takes it.
func (c *Client) JobResult(ctx context.Context, id string, opts ...CallOption) (*pb.Answer, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.jobs().StreamJobResult(ctx, &pb.StreamJobResultRequest{Id: id})
	s := newCallSettings(opts)
	var answer *pb.Answer
	for err == nil {
		var reply *pb.StreamJobResultResponse
		switch reply, err = stream.Recv(); {
		case errors.Is(err, io.EOF) && answer != nil:
			return answer, nil
		case errors.Is(err, io.EOF):
			return nil, errNoResult
		case reply.GetAnswer() != nil:
			answer = reply.GetAnswer()
		case err == nil:
			err = s.takeSchedule(answer.GetSolve(), reply.GetSchedule())
		}
	}
	return nil, err
}

// CancelJob ends a job unless it has ended, and returns it.
func (c *Client) CancelJob(ctx context.Context, id string) (*pb.Job, error) {
	response, err := c.jobs().CancelJob(ctx, &pb.CancelJobRequest{Id: id})
	return response.GetJob(), err
}

// DeleteJob removes a job that has ended.
func (c *Client) DeleteJob(ctx context.Context, id string) error {
	_, err := c.jobs().DeleteJob(ctx, &pb.DeleteJobRequest{Id: id})
	return err
}

// DeleteJobs removes the jobs that match a filter and have ended.
func (c *Client) DeleteJobs(ctx context.Context, request *pb.DeleteJobsRequest) (*pb.DeleteJobsResponse, error) {
	return c.jobs().DeleteJobs(ctx, request)
}
