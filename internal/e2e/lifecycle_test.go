package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testcert"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// watchHealth opens a health watch, and returns a function that checks its next report.
func watchHealth(t *testing.T, c *client.Client) func(grpc_health_v1.HealthCheckResponse_ServingStatus) {
	watch, err := grpc_health_v1.NewHealthClient(c.Conn()).Watch(bounded(t), &grpc_health_v1.HealthCheckRequest{})
	check(t, err)
	return func(want grpc_health_v1.HealthCheckResponse_ServingStatus) {
		t.Helper()
		if report, err := watch.Recv(); report.GetStatus() != want {
			t.Fatalf("health is %v (%v), want %v", report, err, want)
		}
	}
}

func TestASecondServerOnTheDirectoryIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	c := dial(t, testbin.Serve(t, "--data-dir", dir))
	id := submit(t, c, jobOf(problem(1, 50)))
	got := testbin.Fail(t, "serve", "--listen", "127.0.0.1:0", "--data-dir", dir)
	if testbin.WantText(t, got, dir, "in use"); strings.Contains(got, "serving") {
		t.Errorf("the second server opened its port:\n%s", got)
	}
	awaitAnswer(t, c, id)
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	dir := filepath.Dir(testbin.WriteFile(t, "FORMAT", "999\n"))
	testbin.WantText(t, testbin.Fail(t, "serve", "--listen", "127.0.0.1:0", "--data-dir", dir), "999", "untouched")
	if entries, err := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the directory holds %v (%v)", entries, err)
	}
}

func TestSIGTERM(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		grace string
		limit time.Duration
		want  pb.JobState
	}{
		// The grace outlasts the test's patience, so this also shows that open watches do not delay the exit.
		"finishes a short job":  {"1h", time.Second, pb.JobState_JOB_STATE_SUCCEEDED},
		"hands back a long job": {"100ms", time.Hour, pb.JobState_JOB_STATE_QUEUED},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			// With one attempt, a job that was lost and not handed back would fail at the restart.
			flags := []string{"--data-dir", t.TempDir(), "--workers", "1", "--max-attempts", "1", "--grace", c.grace}
			server := testbin.Serve(t, flags...)
			caller := dial(t, server)
			running, queued := submit(t, caller, slowJob(c.limit)), submit(t, caller, slowJob(time.Hour))
			watchHealth(t, caller)(grpc_health_v1.HealthCheckResponse_SERVING)
			watch, err := pb.NewJobServiceClient(caller.Conn()).WatchJob(bounded(t), &pb.WatchJobRequest{Id: queued})
			check(t, err)
			_, err = watch.Recv()
			check(t, err)
			awaitAttempt(t, caller, running, 1)

			if code := stop(t, server, syscall.SIGTERM); code != 0 {
				t.Errorf("exit status %d:\n%s", code, server.Log())
			}
			for err == nil {
				_, err = watch.Recv()
			}
			testserver.WantError(t, err, codes.Unavailable)
			caller = dial(t, testbin.Serve(t, append(flags, "--no-jobs")...))
			for id, want := range map[string]pb.JobState{running: c.want, queued: pb.JobState_JOB_STATE_QUEUED} {
				if job := getJob(t, caller, id); job.GetState() != want {
					t.Errorf("got %v, want %v", job, want)
				}
			}
		})
	}
}

func TestAStoppingWorkerHandsItsJobToAnother(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	flags := cluster.flags("--lease", "1h", "--grace", "0", "--workers", "1")
	c, first := dial(t, testbin.Serve(t, append(flags, "--no-jobs")...)), startWorker(t, flags...)
	id := submit(t, c, slowJob(time.Hour))
	before := awaitAttempt(t, c, id, 1)
	startWorker(t, flags...)
	if code := stop(t, first, syscall.SIGTERM); code != 0 {
		t.Errorf("exit status %d:\n%s", code, first.Log())
	}
	if after := awaitAttempt(t, c, id, 2); after.GetWorker() == before.GetWorker() {
		t.Errorf("the job is still with %s", after.GetWorker())
	}
}

func TestAJobWaitsForAWorkerWithTheMemory(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	c := dial(t, testbin.Serve(t, cluster.flags("--no-jobs")...))
	startWorker(t, cluster.flags("--memory", "8MiB")...)
	large := submit(t, c, jobOf(problem(1, 300_000)))
	awaitAnswer(t, c, submit(t, c, jobOf(problem(1, 50))))
	if job := getJob(t, c, large); job.GetAttempts() != 0 {
		t.Fatalf("the small worker took %v", job)
	}
	startWorker(t, cluster.flags()...)
	awaitEnd(t, c, large, pb.JobState_JOB_STATE_SUCCEEDED)
}

func TestTheServerRecoversWhenNATSReturns(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	server := testbin.Serve(t, cluster.flags("--metrics-listen", "127.0.0.1:0", "--grace", "0")...)
	c := dial(t, server)
	wantHealth := watchHealth(t, c)
	wantHealth(grpc_health_v1.HealthCheckResponse_SERVING)
	before := submit(t, c, slowJob(500*time.Millisecond))

	stop(t, cluster[0].process, os.Kill)
	wantHealth(grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	_, err := c.SubmitJob(bounded(t), jobOf(problem(1, 50)))
	testserver.WantError(t, err, codes.Unavailable, "storage")
	_, err = c.Solve(bounded(t), problem(1, 50))
	check(t, err)
	if up := metric(t, server, "ioplan_storage_up"); up != 0 {
		t.Errorf("ioplan_storage_up is %v", up)
	}

	cluster[0].start(t)
	wantHealth(grpc_health_v1.HealthCheckResponse_SERVING)
	awaitAnswer(t, c, before)
	awaitAnswer(t, c, submit(t, c, jobOf(problem(1, 50))))
	if listed := listJobs(t, c, &pb.ListJobsRequest{}); len(listed) != 2 {
		t.Errorf("got %v, want the 2 jobs that were acknowledged", listed)
	}

	awaitAttempt(t, c, submit(t, c, slowJob(time.Hour)), 1)
	stop(t, cluster[0].process, os.Kill)
	if code := stop(t, server, syscall.SIGTERM); code != 0 {
		t.Errorf("exit status %d with NATS down:\n%s", code, server.Log())
	}
}

func TestNATSWithMutualTLSAndAPassword(t *testing.T) {
	t.Parallel()
	authority := testcert.NewAuthority(t)
	node, user := authority.Issue(t), authority.Issue(t)
	cluster := startNATS(t, 1, `authorization { user: ioplan, password: "secret-one" }`,
		fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %q, verify: true }", node.CertFile, node.KeyFile, authority.CertFile))
	flags := func(password string) []string {
		return []string{
			"--nats", strings.Replace(cluster.url(), "//", "//ioplan:"+password+"@", 1), "--log-level", "debug",
			"--nats-ca", authority.CertFile, "--nats-cert", user.CertFile, "--nats-key", user.KeyFile,
		}
	}
	server := testbin.Serve(t, flags("secret-one")...)
	c := dial(t, server)
	awaitAnswer(t, c, submit(t, c, jobOf(problem(1, 50))))
	log := server.Log()
	for _, password := range []string{"secret-two", "secret-%zz"} {
		refused := testbin.Fail(t, append([]string{"worker"}, flags(password)...)...)
		testbin.WantText(t, refused, "--nats")
		log += refused
	}
	if strings.Contains(log, "secret-") {
		t.Errorf("a password is in the log:\n%s", log)
	}
}

// The client keeps gRPC's stock limit of 4 MiB a message.
func TestP2AsAJob(t *testing.T) {
	testenv.Long(t)
	file, err := os.Open(testenv.Path(t, "traces/P2.lis.zst"))
	check(t, err)
	defer func() { _ = file.Close() }()
	ctx, c := t.Context(), dial(t, testbin.Serve(t))
	began := time.Now()
	stored, err := c.UploadTrace(ctx, nil, client.TraceFile{Name: "P2.lis.zst", Reader: file})
	check(t, err)
	t.Log("uploaded after", time.Since(began))
	instance := &pb.Instance{TraceId: stored.GetTrace().GetId(), CacheSize: 10_000, FetchTime: 4}
	id := submit(t, c, jobOf(&pb.SolveRequest{Instance: instance}))
	_, err = c.WaitJob(ctx, id)
	check(t, err)
	t.Log("solved and stored after", time.Since(began))

	var fetches, stall int64
	answer, err := c.JobResult(ctx, id, client.OnSchedule(func(piece []*pb.Fetch) error {
		for _, fetch := range piece {
			fetches, stall = fetches+1, stall+fetch.GetStallTime()
		}
		return nil
	}))
	check(t, err)
	t.Log("read back after", time.Since(began))
	got := answer.GetSolve()
	if got.GetRequestCount() != 12_729_495 || got.GetStallTime() != 25_191_252 || stall != got.GetStallTime() || fetches != 9_464_269 {
		t.Errorf("got a schedule with a stall of %d in %d fetches, and %v", stall, fetches, got)
	}
}

func TestACopyOfTheDirectoryIsABackup(t *testing.T) {
	t.Parallel()
	dir, backup, l := t.TempDir(), t.TempDir(), newLedger(t)
	server := testbin.Serve(t, "--data-dir", dir, "--grace", "0")
	l.offerAll(t, dial(t, server), 0, jobsPerRound)()
	stop(t, server, syscall.SIGTERM)
	check(t, os.CopyFS(backup, os.DirFS(dir)))
	check(t, os.RemoveAll(dir))
	l.audit(t, dial(t, testbin.Serve(t, "--data-dir", backup)), jobsPerRound)
}
