package testbin

import (
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience is how long a test waits for a process before it fails. It is no target, and generous for busy machines.
const patience = 2 * time.Minute

// Process is a command that runs beside a test, and is killed when the test ends.
type Process struct {
	Cmd *exec.Cmd
	// Address is where the process serves, if it was started by Serve.
	Address string

	exited chan struct{}
	mu     sync.Mutex
	output strings.Builder
}

// Start starts a command, and collects its standard output and error together.
func Start(tb testing.TB, cmd *exec.Cmd) *Process {
	tb.Helper()
	p := &Process{Cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = p, p, time.Second
	if err := cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait reports the exit status.
		close(p.exited)
	}()
	tb.Cleanup(func() {
		_ = cmd.Process.Kill()
		<-p.exited
	})
	return p
}

// Serve starts `ioplan serve` on a free loopback port in a temporary directory, and waits until it serves.
// Its default data directory is a temporary one too.
func Serve(tb testing.TB, flags ...string) *Process {
	tb.Helper()
	return ServeCommand(tb, Command(tb, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...))
}

// ServeCommand is Serve for a command that the caller has set up.
func ServeCommand(tb testing.TB, cmd *exec.Cmd) *Process {
	tb.Helper()
	if cmd.Dir == "" {
		cmd.Dir = tb.TempDir()
	}
	cmd.Env = append(cmd.Environ(), "XDG_DATA_HOME="+tb.TempDir())
	p := Start(tb, cmd)
	p.Address = p.Await(tb, `serving.*?(127\.0\.0\.1:\d+)`)[1]
	return p
}

// Write collects the process's output.
func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

// Log returns all that the process has printed.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Await waits until the process has printed a match for a regular expression, and returns the match and its groups.
func (p *Process) Await(tb testing.TB, pattern string) []string {
	tb.Helper()
	re, deadline := regexp.MustCompile(pattern), time.After(patience)
	for over := false; ; {
		if match := re.FindStringSubmatch(p.Log()); match != nil {
			return match
		}
		if over {
			tb.Fatalf("%v did not print %q:\n%s", p.Cmd.Args, pattern, p.Log())
		}
		select {
		case <-p.exited:
			over = true
		case <-deadline:
			over = true
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Wait waits for the process to end, and returns its exit status.
func (p *Process) Wait(tb testing.TB) int {
	tb.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		tb.Fatalf("%v did not exit:\n%s", p.Cmd.Args, p.Log())
	}
	return p.Cmd.ProcessState.ExitCode()
}
