package guard

import (
	"flag"
	"regexp"
	"syscall"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testbin"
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
	// findings matches the fields in which two versions of the solvers must agree.
	findings = regexp.MustCompile(`(^|\.)(stall_time|elapsed_time|lower_bound|verdict)$`)
	// ofOneFetch matches the fields that depend on how a solver breaks ties.
	ofOneFetch = regexp.MustCompile(`schedule\[|timeline`)
)

// wantAnswers checks that got has each value of want whose path is chosen.
func wantAnswers(t *testing.T, got, want map[string]answer, chosen func(path string) bool) {
	t.Helper()
	compared := 0
	for line, values := range want {
		for path, value := range values {
			if !chosen(path) {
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
