package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

func TestEmbedded(t *testing.T) {
	t.Parallel()
	c := dial(t, testbin.Serve(t, "--workers", "2"))
	runSuite(t, c, c, func() {})
}

func TestCluster(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"whole", "leader killed"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := startNATS(t, 3)
			var processes []*testbin.Process
			for range 2 {
				processes = append(processes, testbin.Serve(t, cluster.flags("--no-jobs")...), startWorker(t, cluster.flags("--workers", "1")...))
			}
			leader := cluster.leader(bounded(t), t)
			runSuite(t, dial(t, processes[0]), dial(t, processes[2]), func() {
				if name != "whole" {
					stop(t, leader.process, os.Kill)
				}
			})
			for _, p := range processes {
				if stop(t, p, syscall.SIGTERM) != 0 {
					t.Errorf("%v did not stop cleanly:\n%s", p.Cmd.Args, p.Log())
				}
			}
		})
	}
}

// runSuite writes through one server and reads through another. The fault strikes while jobs are being submitted and run.
func runSuite(t *testing.T, a, b *client.Client, fault func()) {
	const jobs = 20
	l := newLedger(t)
	traceID := upload(t, a, l.problems[1])
	l.offerAll(t, a, 0, jobs/2)()
	wait := l.offerAll(t, b, jobs/2, jobs)
	fault()
	wait()
	l.audit(t, b, jobs)

	t.Run("stored trace", func(t *testing.T) { testStoredTrace(t, a, b, traceID, l.problems[1], l.solutions[1]) })
	t.Run("idempotency", func(t *testing.T) { testIdempotency(t, a, b) })
	t.Run("batch", func(t *testing.T) { testBatch(t, a, b, l) })
	t.Run("analytic", func(t *testing.T) { testAnalytic(t, a, b) })
}

func upload(t *testing.T, c *client.Client, request *pb.SolveRequest) string {
	var text strings.Builder
	for _, id := range request.GetInstance().GetRequests() {
		fmt.Fprintln(&text, id)
	}
	return retry(t, func() (*pb.UploadTraceResponse, error) {
		return c.UploadTrace(bounded(t), nil, client.TraceFile{Name: "ids.txt", Reader: strings.NewReader(text.String())})
	}).GetTrace().GetId()
}

// refusal returns the error of a call once it is something other than UNAVAILABLE.
func refusal(t *testing.T, call func() error) (err error) {
	t.Helper()
	eventually(t, func() error {
		if err = call(); status.Code(err) == codes.Unavailable {
			return err
		}
		return nil
	})
	return err
}

func testStoredTrace(t *testing.T, a, b *client.Client, traceID string, request *pb.SolveRequest, want *pb.SolveResponse) {
	ctx, in := bounded(t), request.GetInstance()
	if again := upload(t, b, request); again != traceID {
		t.Errorf("the same trace is stored as %s and %s", traceID, again)
	}
	stored := &pb.SolveRequest{Instance: &pb.Instance{TraceId: traceID, CacheSize: in.GetCacheSize(), FetchTime: in.GetFetchTime()}}
	wantSolution(t, retry(t, func() (*pb.SolveResponse, error) { return b.Solve(ctx, stored) }), want)
	wantSolution(t, awaitAnswer(t, a, submit(t, b, jobOf(stored))).GetSolve(), want)

	slow := slowJob(time.Hour)
	instance := slow.GetProblem().GetSolve().GetInstance()
	instance.Requests, instance.TraceId, slow.IdempotencyKey = nil, traceID, "slow"
	id := submit(t, a, slow)
	awaitAttempt(t, b, id, 1)
	testserver.WantError(t, refusal(t, func() error { return b.DeleteTrace(ctx, traceID) }), codes.FailedPrecondition, id)
	testserver.WantError(t, refusal(t, func() error { return b.DeleteJob(ctx, id) }), codes.FailedPrecondition)
	retry(t, func() (*pb.Job, error) { return b.CancelJob(ctx, id) })
	awaitEnd(t, a, id, pb.JobState_JOB_STATE_CANCELLED)
	check(t, refusal(t, func() error { return a.DeleteTrace(ctx, traceID) }))
	check(t, refusal(t, func() error { return a.DeleteJob(ctx, id) }))
	testserver.WantError(t, refusal(t, func() error { _, err := b.GetJob(ctx, id); return err }), codes.NotFound)
	testserver.WantError(t, refusal(t, func() error { _, err := b.SubmitJob(ctx, jobOf(stored)); return err }), codes.NotFound)
}

func testIdempotency(t *testing.T, a, b *client.Client) {
	request, other := jobOf(problem(1, 50)), jobOf(problem(2, 50))
	request.IdempotencyKey, other.IdempotencyKey = "a.b > * ../c", "a.b > * ../c"
	var (
		racers sync.WaitGroup
		ids    [8]string
	)
	for i := range ids {
		racers.Go(func() { ids[i] = submit(t, []*client.Client{a, b}[i%2], request) })
	}
	if racers.Wait(); len(slices.Compact(ids[:])) != 1 {
		t.Errorf("one key gave the jobs %v", ids)
	}
	testserver.WantError(t, refusal(t, func() error { _, err := b.SubmitJob(bounded(t), other); return err }), codes.AlreadyExists)
}

func testBatch(t *testing.T, a, b *client.Client, l *ledger) {
	const invalid = 1
	labels := map[string]string{"batch": "one"}
	var lines []*pb.SubmitBatchRequest
	for i, request := range []*pb.SolveRequest{l.problems[0], {}, l.problems[2]} {
		lines = append(lines, &pb.SubmitBatchRequest{Name: fmt.Sprint("p", i), Problem: jobOf(request).GetProblem(), Labels: labels})
	}
	for reply, err := range a.SubmitBatch(bounded(t), slices.Values(lines)) {
		check(t, err)
		i := reply.GetIndex()
		if reply.GetName() != lines[i].GetName() || (reply.GetFailure() != nil) != (i == invalid) {
			t.Fatalf("got %v", reply)
		}
		if i != invalid {
			wantSolution(t, awaitAnswer(t, b, reply.GetJob().GetId()).GetSolve(), l.solutions[i])
		}
	}
	if listed := listJobs(t, b, &pb.ListJobsRequest{Labels: labels, PageSize: 1}); len(listed) != 2 {
		t.Errorf("the batch has the jobs %v, want 2", listed)
	}
}

func testAnalytic(t *testing.T, a, b *client.Client) {
	request := &pb.SubmitJobRequest{}
	check(t, protojson.Unmarshal([]byte(
		`{"problem": {"size_sequential": {"read_time": "0.010s", "process_time": "0.011s", "rotation_time": "0.032s", "block_count": 4}}}`), request))
	if answer := awaitAnswer(t, b, submit(t, a, request)); answer.GetSizeSequential().GetMinBuffers() != 3 {
		t.Errorf("got %v, want 3 buffers", answer)
	}
}
