package e2e

import (
	"bytes"
	"flag"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

var releasePath = flag.String("release", "", "the binary of the first release")

func release(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	if *releasePath == "" {
		t.Skip("skipped: it needs the released binary; run make test-release")
	}
	return exec.CommandContext(t.Context(), *releasePath, args...)
}

func serveRelease(t *testing.T, flags ...string) *testbin.Process {
	t.Helper()
	return testbin.ServeCommand(t, release(t, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...))
}

// training returns a command line that solves or submits the example workload.
func training(t *testing.T, command string, more ...string) []string {
	line := []string{command, filepath.Join(testenv.Root(t), "examples", "training.jsonl")}
	return slices.Concat(line, strings.Fields("--cache 512MiB --bandwidth 8GB/s --overhead 5us --duplex --repeat 40 --solver conservative"), more)
}

func TestARealUnitsJobSurvivesRestartsWithItsSchedule(t *testing.T) {
	t.Parallel()
	dir, direct, stored := t.TempDir(), filepath.Join(t.TempDir(), "direct.csv"), filepath.Join(t.TempDir(), "stored.csv")
	server := testbin.Serve(t, "--data-dir", dir, "--no-jobs")
	id := strings.TrimSpace(testbin.Run(t, training(t, "submit", "--server", server.Address)...))
	stop(t, server, os.Kill)
	server = testbin.Serve(t, "--data-dir", dir)
	awaitAnswer(t, dial(t, server), id)
	stop(t, server, os.Kill)
	testbin.Run(t, "jobs", "wait", id, "--schedule", stored, "--server", testbin.Serve(t, "--data-dir", dir, "--no-jobs").Address)
	testbin.Run(t, training(t, "solve", "--schedule", direct)...)
	got, err := os.ReadFile(stored)
	check(t, err)
	want, err := os.ReadFile(direct)
	check(t, err)
	if testbin.WantText(t, string(got), "start_ns", "write", "weights"); !bytes.Equal(got, want) {
		t.Errorf("the stored schedule has %d bytes, and differs from that of a call, which has %d", len(got), len(want))
	}
}

func TestAStoredTraceKeepsSizesWritesAndTimes(t *testing.T) {
	t.Parallel()
	c := dial(t, testbin.Serve(t))
	send := func(options *pb.ReadOptions) (*pb.UploadTraceResponse, error) {
		return c.UploadTrace(bounded(t), options, client.TraceFile{
			Name: "t.csv", Reader: strings.NewReader("id,size,op,duration_ns\na,1000,write,10\nb,3000,read,20\na,1000,read,30\n"),
		})
	}
	unit, err := send(nil)
	check(t, err)
	sized, err := send(&pb.ReadOptions{RealUnits: true, DurationColumn: "duration_ns"})
	check(t, err)
	if unit.GetTrace().GetId() == sized.GetTrace().GetId() {
		t.Error("both models share one id")
	}
	in := &pb.Instance{TraceId: sized.GetTrace().GetId(), CacheBytes: 3000, Disks: []*pb.Disk{{Bandwidth: 1e9}}}
	got := awaitAnswer(t, c, submit(t, c, jobOf(&pb.SolveRequest{Instance: in}))).GetSolve()
	if got.GetTotalServiceTime() != 60 || got.GetStallTime() != 1000+3000+1000 { // Write a, read b, and read a.
		t.Errorf("got %v", got)
	}
	_, err = send(&pb.ReadOptions{IdColumn: "absent"})
	if testserver.WantError(t, err, codes.InvalidArgument, "id_column"); strings.Contains(err.Error(), "--") {
		t.Errorf("an error over the API names a flag: %v", err)
	}
}

func TestReleaseTakesNoJobThatItWouldMisread(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	old := dial(t, serveRelease(t, cluster.flags("--workers", "1")...))
	server := testbin.Serve(t, cluster.flags("--no-jobs")...)
	c := dial(t, server)
	newSolver, newOption := problem(1, 50), problem(1, 50)
	newSolver.Solver, newOption.Options = pb.Solver_SOLVER_READAHEAD, &pb.SolveOptions{WorkLimit: durationpb.New(time.Second)}
	inline := &pb.SolveRequest{Instance: &pb.Instance{
		Requests: []int64{1, 2, 1}, CacheSize: 1, ServiceTimeNs: proto.Int64(5), Disks: []*pb.Disk{{OverheadNs: 7}},
	}}
	later := []string{
		strings.TrimSpace(testbin.Run(t, training(t, "submit", "--server", server.Address)...)),
		submit(t, c, jobOf(inline)), submit(t, c, jobOf(newSolver)), submit(t, c, jobOf(newOption)),
	}
	// Workers go oldest first, so the released one has passed over the others by the time that it ends this.
	awaitAnswer(t, old, submit(t, c, jobOf(problem(1, 50))))
	for _, id := range later {
		if job := getJob(t, c, id); job.GetAttempts() > 0 {
			t.Errorf("the released worker took %v", job)
		}
	}
	startWorker(t, cluster.flags()...)
	for _, id := range later {
		awaitAnswer(t, c, id)
		_, err := old.GetJob(bounded(t), id)
		testserver.WantError(t, err, codes.FailedPrecondition, "storage format 2")
	}
	for _, request := range []*pb.SolveRequest{inline, newSolver, newOption} {
		_, err := old.SubmitJob(bounded(t), jobOf(request))
		testserver.WantError(t, err, codes.InvalidArgument, "older than the client")
	}
	_, err := old.Solve(bounded(t), &pb.SolveRequest{Instance: &pb.Instance{TraceId: getJob(t, c, later[0]).GetTraceId(), CacheSize: 9, FetchTime: 2}})
	testserver.WantError(t, err, codes.FailedPrecondition, "storage format 2")
}

func TestReleaseAndTodayTakeTurnsOnADirectory(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var ids, traces []string
	for turn := range 4 {
		var server *testbin.Process
		if turn%2 == 0 {
			server = serveRelease(t, "--data-dir", dir)
		} else {
			server = testbin.Serve(t, "--data-dir", dir)
		}
		c := dial(t, server)
		ids, traces = append(ids, submit(t, c, bulky(uint64(turn), 20<<10))), append(traces, upload(t, c, problem(1, 5000)))
		for _, id := range ids {
			awaitAnswer(t, c, id)
		}
		if turn == 2 { // Today's receipts do not know of this.
			check(t, c.DeleteJob(bounded(t), ids[1]))
			ids = slices.Delete(ids, 1, 2)
		}
		stop(t, server, os.Kill)
	}
	if len(slices.Compact(traces)) != 1 {
		t.Errorf("one file got the ids %v", traces)
	}
	server := testbin.Serve(t, "--data-dir", dir, "--no-jobs")
	testbin.Run(t, training(t, "submit", "--server", server.Address)...)
	stop(t, server, os.Kill)
	before := digests(t, dir)
	refused := testbin.Exec(t, release(t, "serve", "--listen", "127.0.0.1:0", "--data-dir", dir))
	if testbin.WantText(t, refused.Stderr, `storage format "2"`); !maps.Equal(before, digests(t, dir)) {
		t.Error("the release changed a directory of format 2")
	}
}
