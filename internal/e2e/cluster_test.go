package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// account returns the settings that put every connection in one account, with limits and permissions.
func account(limits, permissions string) string {
	return fmt.Sprintf("accounts { A { jetstream { %s }, users: [{user: a, password: a, %s}] } }\nno_auth_user: a", limits, permissions)
}

func TestNATSComesBackWithOlderDataOrNone(t *testing.T) {
	t.Parallel()
	for name, kept := range map[string]int{"older": 1, "none": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := startNATS(t, 1)
			node, server := cluster[0], testbin.Serve(t, cluster.flags("--no-jobs")...)
			c := dial(t, server)
			startWorker(t, cluster.flags()...)
			awaitAnswer(t, c, submit(t, c, jobOf(problem(1, 50))))
			backup := t.TempDir()
			if kept > 0 {
				backup = copyOf(t, node.store)
			}
			var lost string
			for range 5 {
				lost = submit(t, c, jobOf(problem(2, 50)))
				awaitAnswer(t, c, lost)
			}
			listJobs(t, c, &pb.ListJobsRequest{})

			stop(t, node.process, os.Kill)
			check(t, os.RemoveAll(node.store))
			check(t, os.CopyFS(node.store, os.DirFS(backup)))
			node.start(t)
			traceID := upload(t, c, problem(3, 20_000))
			id := submit(t, c, jobOf(&pb.SolveRequest{Instance: &pb.Instance{TraceId: traceID, CacheSize: 9, FetchTime: 2}, OmitSchedule: true}))
			awaitAnswer(t, c, id)
			if listed := listJobs(t, c, &pb.ListJobsRequest{}); len(listed) != kept+1 || listed[kept].GetId() != id {
				t.Errorf("got %v, want %d jobs ending with %s", listed, kept+1, id)
			}
			server.Await(t, "older data or none.*"+lost)
		})
	}
}

func TestLimitsOfNATSAreNamedAtTheStart(t *testing.T) {
	t.Parallel()
	for settings, want := range map[string]string{
		"max_payload: 16KB":                                              "max_payload",
		account("max_bytes_required: true", ""):                          "max_bytes_required",
		account("max_streams: 1", ""):                                    "max_streams",
		account("", `permissions: {publish: {deny: "ioplan.record.>"}}`): "ioplan.record.",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			testbin.WantText(t, testbin.Fail(t, "worker", "--nats", startNATS(t, 1, settings).url()), "FAILED_PRECONDITION", want)
		})
	}
}

func TestOneConsumerIsEnoughAndNoneIsLeftBehind(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1, account("max_consumers: 1", ""))
	first := startWorker(t, cluster.flags()...)
	testbin.WantText(t, testbin.Fail(t, "worker", "--nats", cluster.url()), "max_consumers")
	stop(t, first, syscall.SIGTERM)
	startWorker(t, cluster.flags()...)
}

func TestASmallMaxPayloadAndTheDocumentedPermissionsSuffice(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "operations.md"))
	check(t, err)
	permissions := regexp.MustCompile(`(?ms)^permissions: \{.*?^\}`).Find(page)
	if permissions == nil {
		t.Fatal("the page lists no permissions")
	}
	server := testbin.Serve(t, startNATS(t, 1, "max_payload: 64KB", account("", string(permissions))).flags()...)
	c := dial(t, server)
	id := submit(t, c, jobOf(problem(1, 60_000)))
	if got := awaitAnswer(t, c, id).GetSolve(); int64(len(got.GetSchedule())) != got.GetFetchCount() {
		t.Errorf("the schedule has %d of %d fetches", len(got.GetSchedule()), got.GetFetchCount())
	}
	check(t, c.DeleteJob(bounded(t), id))
	if stop(t, server, syscall.SIGTERM); strings.Contains(server.Log(), "Violation") {
		t.Error(server.Log())
	}
}

func TestALimitThatComesLaterFailsTheJobAndFreesItsWorker(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	c := dial(t, testbin.Serve(t, cluster.flags("--workers", "1")...))
	js := cluster.connect(t)
	pieces, err := js.Stream(bounded(t), "IOPLAN_PIECES")
	check(t, err)
	config := pieces.CachedInfo().Config
	config.MaxMsgSize = 20 << 10
	_, err = js.UpdateStream(bounded(t), config)
	check(t, err)
	failure := awaitEnd(t, c, submit(t, c, jobOf(problem(1, 5000))), pb.JobState_JOB_STATE_FAILED).GetFailure()
	testbin.WantText(t, failure.String(), "STORAGE_REFUSES", "max_msg_size")
	awaitAnswer(t, c, submit(t, c, jobOf(problem(1, 50))))
}

func TestUploadingAgainRenewsAndRepairs(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	c, file := dial(t, testbin.Serve(t, cluster.flags()...)), testbin.WriteFile(t, "t.txt", testbin.Run(t, "gen", "zipf", "--requests", "20000", "--blocks", "5000"))
	send := func() *pb.StoredTrace {
		opened, err := os.Open(file)
		check(t, err)
		defer func() { _ = opened.Close() }()
		response, err := c.UploadTrace(bounded(t), nil, client.TraceFile{Name: "t.txt", Reader: opened})
		check(t, err)
		return response.GetTrace()
	}
	first := send()
	if again := send(); !again.GetExpireTime().AsTime().After(first.GetExpireTime().AsTime()) {
		t.Errorf("the trace was not renewed: %v, then %v", first, again)
	}
	pieces, err := cluster.connect(t).Stream(bounded(t), "IOPLAN_PIECES")
	check(t, err)
	check(t, pieces.Purge(bounded(t)))
	request := &pb.SolveRequest{Instance: &pb.Instance{TraceId: first.GetId(), CacheSize: 9, FetchTime: 2}, OmitSchedule: true}
	_, err = c.Solve(bounded(t), request)
	testserver.WantError(t, err, codes.DataLoss)
	send()
	if got, err := c.Solve(bounded(t), request); got.GetRequestCount() != 20_000 {
		t.Errorf("after the repair: %v, %v", got, err)
	}
}

func TestAProcessWaitsForNATS(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	stop(t, cluster[0].process, os.Kill)
	testbin.WantText(t, testbin.Fail(t, "worker", "--nats", cluster.url(), "--nats-wait", "0"), "connecting to NATS")
	worker := testbin.Start(t, testbin.Command(t, "worker", "--nats", cluster.url(), "--health-listen", "127.0.0.1:0"))
	worker.Await(t, "waiting for NATS")
	cluster[0].start(t)
	worker.Address = worker.Await(t, `health checks.*?(127\.0\.0\.1:\d+)`)[1]
	check(t, worker.Cmd.Process.Signal(syscall.SIGHUP))
	awaitHealth(t, dial(t, worker), serving)
	testbin.WantText(t, testbin.Run(t, "health", "--server", worker.Address), "SERVING")

	stop(t, cluster[0].process, os.Kill)
	awaitHealth(t, dial(t, worker), notServing)
	testbin.WantText(t, testbin.Fail(t, "health", "--server", worker.Address), "NOT_SERVING")
	testbin.Run(t, "health", "--server", worker.Address, "--service", "ioplan.v1.PrefetchService")
}

// freezeLeader stops the node that leads the records and that a server is connected to, while that server runs a job.
// It returns how long the server could take no job.
func freezeLeader(tb testing.TB, cluster natsCluster, lease string) time.Duration {
	stop(tb, startWorker(tb, cluster.flags()...), syscall.SIGTERM)
	leader := cluster.leader(bounded(tb), tb)
	server := testbin.Serve(tb, "--nats", leader.url, "--lease", lease, "--workers", "2")
	c := dial(tb, server)
	running := submit(tb, c, slowJob(time.Hour))
	awaitAttempt(tb, c, running, 1)
	check(tb, leader.process.Cmd.Process.Signal(syscall.SIGSTOP))
	began := time.Now()
	id := submit(tb, c, jobOf(problem(1, 50)))
	outage := time.Since(began)
	if job := getJob(tb, c, running); job.GetAttempts() != 1 || job.GetState() != pb.JobState_JOB_STATE_RUNNING {
		tb.Errorf("the job that was running is %v", job)
	}
	retry(tb, func() (*pb.Job, error) { return c.CancelJob(bounded(tb), running) })
	awaitAnswer(tb, c, id)
	return outage
}

func TestAFrozenNodeIsLeft(t *testing.T) {
	t.Parallel()
	t.Log("no job was taken for", freezeLeader(t, startNATS(t, 3), "1m"))
}

func TestOneReplicaOnAClusterIsWarnedOf(t *testing.T) {
	t.Parallel()
	testbin.WantText(t, startWorker(t, "--nats", startNATS(t, 2).url()).Log(), "one replica")
}

// BenchmarkFrozenNode reports how long a server takes no job after the leading NATS node freezes. The lease is 15 s.
func BenchmarkFrozenNode(b *testing.B) {
	b.ReportMetric(freezeLeader(b, startNATS(b, 3), "15s").Seconds(), "outage-s")
}
