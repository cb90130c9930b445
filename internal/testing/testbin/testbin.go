// Package testbin runs the real ioplan binary in tests.
package testbin

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"

	"github.com/ioplan/ioplan/internal/testing/testenv"
)

var (
	buildOnce sync.Once
	buildErr  error
)

// Path builds the binary if it is out of date, and returns where it is.
func Path(tb testing.TB) string {
	tb.Helper()
	root := testenv.Root(tb)
	path := filepath.Join(root, "bin", "test", "ioplan")
	buildOnce.Do(func() { buildErr = build(root, path) })
	if buildErr != nil {
		tb.Fatal(buildErr)
	}
	return path
}

func build(root, path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	lock := flock.New(path + ".lock") // The tests of several packages run at once.
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	cmd := exec.Command("go", "build", "-o", path, "./cmd/ioplan")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building ioplan: %w\n%s", err, out)
	}
	return nil
}

// Command returns a command that runs the binary and is killed when the test ends.
func Command(tb testing.TB, args ...string) *exec.Cmd {
	tb.Helper()
	return exec.CommandContext(tb.Context(), Path(tb), args...)
}

// Grpcurl returns a command that runs grpcurl without TLS. `make test` puts grpcurl on PATH.
func Grpcurl(tb testing.TB, args ...string) *exec.Cmd {
	tb.Helper()
	if _, err := exec.LookPath("grpcurl"); err != nil {
		tb.Skip("skipped: grpcurl is not on PATH; run make test")
	}
	return exec.CommandContext(tb.Context(), "grpcurl", append([]string{"-plaintext"}, args...)...)
}

// Result is what a process left behind.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Exec runs a command to its end.
func Exec(tb testing.TB, cmd *exec.Cmd) Result {
	tb.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		tb.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Output runs a command that must succeed, and returns its standard output.
func Output(tb testing.TB, cmd *exec.Cmd) string {
	tb.Helper()
	r := Exec(tb, cmd)
	if r.Code != 0 {
		tb.Fatalf("%v exited with %d:\n%s%s", cmd.Args, r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// Run runs the binary, which must succeed, and returns its standard output.
func Run(tb testing.TB, args ...string) string {
	tb.Helper()
	return Output(tb, Command(tb, args...))
}

// Fail runs the binary, which must fail without a panic, and returns all that it printed.
func Fail(tb testing.TB, args ...string) string {
	tb.Helper()
	r := Exec(tb, Command(tb, args...))
	if r.Code != 1 {
		tb.Fatalf("%v exited with %d, want 1:\n%s%s", args, r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout + r.Stderr
}

// WantText fails the test unless got holds every given text.
func WantText(tb testing.TB, got string, texts ...string) {
	tb.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			tb.Errorf("%q is not in:\n%s", text, got)
		}
	}
}

// WriteFile writes a file in a new temporary directory, and returns its path.
func WriteFile(tb testing.TB, name, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
		tb.Fatal(err)
	}
	return path
}
