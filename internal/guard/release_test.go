package guard

import (
	"flag"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	"github.com/ioplan/ioplan/internal/testing/testbin"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

var releasePath = flag.String("release", "", "the binary of the first release")

// binaries returns the release and today's binary.
func binaries(t *testing.T) (release, today string) {
	t.Helper()
	if *releasePath == "" {
		t.Skip("skipped: it needs the released binary; run make test-release")
	}
	return *releasePath, testbin.Path(t)
}

var (
	// varying matches the fields that differ between two runs of one server.
	varying = regexp.MustCompile(`effort\.|solve_time|solve_duration`)
	// findings matches the fields in which two versions of the solvers must agree. A rule's own bound may grow stronger.
	findings = regexp.MustCompile(`(^|\.)(stall_time|elapsed_time|best_lower_bound|verdict)$`)
	// ofOneFetch matches the fields that depend on how a solver breaks ties.
	ofOneFetch = regexp.MustCompile(`schedule\[|timeline`)
)

// wantAnswers checks that got has each value of want whose path is chosen.
func wantAnswers(t *testing.T, got, want map[string]answer, chosen func(path string) bool) {
	t.Helper()
	compared := 0
	for line, values := range want {
		for path, value := range values {
			_, number := value.(float64)
			if newEnum := number && strings.HasSuffix(path, ".solver"); newEnum || !chosen(path) { // The release prints its number.
				continue
			}
			compared++
			if got[line][path] != value {
				t.Errorf("%s: %s is %v, want %v", line, path, got[line][path], value)
			}
		}
	}
	if compared == 0 {
		t.Error("nothing was compared")
	}
}

func steady(path string) bool { return !varying.MatchString(path) }

func TestReleaseAndTodayServeEachOther(t *testing.T) {
	release, today := binaries(t)
	var answers []map[string]answer
	for _, pair := range []struct{ name, cli, server string }{
		{"released CLI, today's server", release, today},
		{"today's CLI, released server", today, release},
	} {
		t.Run(pair.name, func(t *testing.T) {
			s, server := newSession(t), serve(t, pair.server)
			s.run(t, pair.cli, server, store)
			old, current := s.run(t, release, server, calls, readBack), s.run(t, today, server, calls, readBack)
			wantAnswers(t, current, old, steady)
			s.run(t, pair.cli, server, remove)
			answers = append(answers, old)
		})
	}
	if len(answers) == 2 {
		wantAnswers(t, answers[0], answers[1], func(path string) bool { return findings.MatchString(path) && !ofOneFetch.MatchString(path) })
	}
}

// The released server ignores the fields that it does not know, so it would answer another question.
func TestReleasedServerAnswersNothingNew(t *testing.T) {
	release, today := binaries(t)
	s, server := newSession(t), serve(t, release)
	s.run(t, today, serve(t, today), calls[:1], newCalls[:1]) // They write the schedules.
	for _, line := range newCalls {
		if r := testbin.Exec(t, s.command(t, today, server, line)); r.Code != 1 || !strings.Contains(r.Stderr, "older than") {
			t.Errorf("%s exited with %d:\n%s%s", line, r.Code, r.Stdout, r.Stderr)
		}
	}

	// It refuses real units by itself too, for a client that does not ask its age.
	conn, err := grpc.NewClient(server.Address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	response, err := pb.NewPrefetchServiceClient(conn).Solve(t.Context(), &pb.SolveRequest{Instance: &pb.Instance{
		Requests: []int64{1, 2, 1}, CacheSize: 2, ServiceTimeNs: new(int64(1000)), Disks: []*pb.Disk{{OverheadNs: 3000}},
	}})
	if status.Code(err) != codes.InvalidArgument {
		t.Errorf("got %v, %v", response, err)
	}
}

func TestReleasedDataOpensWhole(t *testing.T) {
	release, today := binaries(t)
	s, data := newSession(t), t.TempDir()
	server := serve(t, release, "--data-dir", data)
	s.run(t, release, server, store)
	want, job := s.run(t, release, server, readBack), s.variables["job"]
	if err := server.Cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	server.Wait(t)

	server = serve(t, today, "--data-dir", data)
	for _, cli := range []string{release, today} {
		wantAnswers(t, s.run(t, cli, server, readBack), want, steady)
	}
	s.run(t, today, server, store)
	if s.variables["job"] != job {
		t.Errorf("the idempotency key gave job %s, and %s before the upgrade", s.variables["job"], job)
	}
	s.run(t, today, server, remove)
}
