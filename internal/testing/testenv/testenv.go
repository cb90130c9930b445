// Package testenv finds the public traces and reference values that lie in a folder named shared beside the checkout.
// They are no part of the project, so tests that use them skip when the folder is absent.
package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// Root returns the top of the checkout that holds the working directory.
func Root(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	if err != nil {
		tb.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if filepath.Dir(dir) == dir {
			tb.Fatal("no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}

// Path returns the path of a file such as "traces/cpp.trace.gz", or skips the test if there is no such file.
func Path(tb testing.TB, name string) string {
	tb.Helper()
	path := filepath.Join(Root(tb), "..", "shared", filepath.FromSlash(name))
	if _, err := os.Stat(path); err != nil {
		tb.Skipf("skipped: ../shared/%s is absent", name)
	}
	return path
}

// Long skips the test unless IOPLAN_LONG_TESTS is set, as `make test-long` does.
func Long(tb testing.TB) {
	tb.Helper()
	if os.Getenv("IOPLAN_LONG_TESTS") == "" {
		tb.Skip("skipped: a long test; run make test-long")
	}
}
