package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/server"
)

func jobOf(request *pb.SolveRequest) *pb.SubmitJobRequest {
	return &pb.SubmitJobRequest{Problem: &pb.Problem{Kind: &pb.Problem_Solve{Solve: request}}}
}

// slowJob returns a search that runs until its time limit.
func slowJob(limit time.Duration) *pb.SubmitJobRequest {
	rng, ids := rand.New(rand.NewPCG(1, 1)), make([]int64, 5000)
	for i := range ids {
		ids[i] = rng.Int64N(40)
	}
	return jobOf(&pb.SolveRequest{
		Instance: &pb.Instance{Requests: ids, CacheSize: 10, FetchTime: 8, DiskCount: 4}, Options: &pb.SolveOptions{TimeLimit: durationpb.New(limit)},
	})
}

// retry repeats a call while it is UNAVAILABLE, as callers are told to. Any other error fails the test.
func retry[T any](tb testing.TB, call func() (T, error)) (result T) {
	tb.Helper()
	eventually(tb, func() (err error) {
		tb.Helper()
		if result, err = call(); status.Code(err) != codes.Unavailable {
			check(tb, err)
		}
		return err
	})
	return result
}

func submit(tb testing.TB, c *client.Client, request *pb.SubmitJobRequest) string {
	tb.Helper()
	return retry(tb, func() (*pb.SubmitJobResponse, error) { return c.SubmitJob(bounded(tb), request) }).GetJob().GetId()
}

func getJob(tb testing.TB, c *client.Client, id string) *pb.Job {
	tb.Helper()
	return retry(tb, func() (*pb.GetJobResponse, error) { return c.GetJob(bounded(tb), id) }).GetJob()
}

// awaitAttempt waits until a job has been started so many times.
func awaitAttempt(tb testing.TB, c *client.Client, id string, attempt int32) (job *pb.Job) {
	tb.Helper()
	eventually(tb, func() error {
		if job = getJob(tb, c, id); job.GetAttempts() < attempt {
			return fmt.Errorf("attempt %d never began: %v", attempt, job)
		}
		return nil
	})
	return job
}

func awaitEnd(tb testing.TB, c *client.Client, id string, want pb.JobState) *pb.Job {
	tb.Helper()
	job := retry(tb, func() (*pb.Job, error) { return c.WaitJob(bounded(tb), id) })
	if job.GetState() != want {
		tb.Fatalf("got %v, want %v", job, want)
	}
	return job
}

func awaitAnswer(tb testing.TB, c *client.Client, id string) *pb.Answer {
	tb.Helper()
	awaitEnd(tb, c, id, pb.JobState_JOB_STATE_SUCCEEDED)
	return retry(tb, func() (*pb.Answer, error) { return c.JobResult(bounded(tb), id) })
}

// wantSolution compares two answers, schedules included, but for the effort.
func wantSolution(tb testing.TB, got, want *pb.SolveResponse) {
	tb.Helper()
	got.Effort, want.Effort = nil, nil
	if !proto.Equal(got, want) {
		tb.Fatalf("got a stall of %d in %d fetches, want %d in %d, and the same schedule",
			got.GetStallTime(), len(got.GetSchedule()), want.GetStallTime(), len(want.GetSchedule()))
	}
}

// ledger is a caller's account of the jobs that it has submitted. Job i has the key i and one of a few known problems.
type ledger struct {
	problems  []*pb.SolveRequest
	solutions []*pb.SolveResponse

	mu    sync.Mutex
	ids   map[int]string
	ended map[int]*pb.Job
}

func newLedger(tb testing.TB) *ledger {
	l := &ledger{ids: map[int]string{}, ended: map[int]*pb.Job{}}
	reference := testserver.Start(tb, server.Config{})
	for seed, requests := range []int{20, 3000, 100, 60_000, 20_000} {
		request := problem(uint64(seed), requests)
		solution, err := reference.Solve(tb.Context(), request)
		check(tb, err)
		l.problems, l.solutions = append(l.problems, request), append(l.solutions, solution)
	}
	return l
}

// offer submits job i once, and notes it if it is acknowledged.
func (l *ledger) offer(ctx context.Context, c *client.Client, i int) (string, error) {
	request := jobOf(l.problems[i%len(l.problems)])
	request.IdempotencyKey, request.Labels = fmt.Sprint(i), map[string]string{"from": "ledger"}
	response, err := c.SubmitJob(ctx, request)
	if err != nil {
		return "", err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ids[i] = response.GetJob().GetId()
	return l.ids[i], nil
}

// offerAll submits the jobs from first up to end at once, while faults happen. Those not acknowledged are left for audit.
func (l *ledger) offerAll(tb testing.TB, c *client.Client, first, end int) (wait func()) {
	var group sync.WaitGroup
	for i := first; i < end; i++ {
		group.Go(func() {
			if _, err := l.offer(bounded(tb), c, i); err != nil && status.Code(err) != codes.Unavailable {
				tb.Errorf("job %d: %v", i, err)
			}
		})
	}
	return group.Wait
}

// look checks that an acknowledged job exists, and that it has not changed since it was first seen to have ended.
func (l *ledger) look(tb testing.TB, c *client.Client, i int) {
	tb.Helper()
	id, acknowledged := l.ids[i]
	if !acknowledged {
		return
	}
	job := getJob(tb, c, id)
	if before := l.ended[i]; before != nil && !proto.Equal(job, before) {
		tb.Fatalf("job %d ended twice:\n%v\n%v", i, before, job)
	}
	if job.GetEndTime() != nil {
		l.ended[i] = job
	}
}

// audit submits again only what was never acknowledged, and checks that each job exists once and has the right answer.
func (l *ledger) audit(tb testing.TB, c *client.Client, count int) {
	tb.Helper()
	acknowledged, repeated := len(l.ids), 0
	for i := range count {
		if _, known := l.ids[i]; !known {
			retry(tb, func() (string, error) { return l.offer(bounded(tb), c, i) })
		}
		wantSolution(tb, awaitAnswer(tb, c, l.ids[i]).GetSolve(), l.solutions[i%len(l.solutions)])
		if l.look(tb, c, i); l.ended[i].GetAttempts() > 1 {
			repeated++
		}
	}
	if listed := listJobs(tb, c, &pb.ListJobsRequest{Labels: map[string]string{"from": "ledger"}}); len(listed) != count {
		tb.Errorf("%d jobs are listed, want %d", len(listed), count)
	}
	tb.Logf("%d jobs: %d acknowledged at the first try, %d run more than once", count, acknowledged, repeated)
}

func listJobs(tb testing.TB, c *client.Client, request *pb.ListJobsRequest) []*pb.Job {
	tb.Helper()
	return retry(tb, func() (jobs []*pb.Job, _ error) {
		for job, err := range c.ListJobs(bounded(tb), request) {
			if err != nil {
				return nil, err
			}
			jobs = append(jobs, job)
		}
		return jobs, nil
	})
}
