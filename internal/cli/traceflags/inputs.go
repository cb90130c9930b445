package traceflags

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/trace"
	"github.com/ioplan/ioplan/solver"
)

// OpenInputs opens the files of a trace. "-", or no file at all, is standard input. A read that waits for a pipe or
// a terminal ends with the command's context.
func OpenInputs(cmd *cobra.Command, paths []string) (inputs []trace.Input, closeAll func(), err error) {
	if len(paths) == 0 {
		if term.IsTerminal(int(os.Stdin.Fd())) {
			return nil, nil, errors.New("no trace is given; name a file, or pipe one to standard input")
		}
		paths = []string{"-"}
	}
	var files []io.Closer
	closeAll = func() {
		for _, file := range files {
			_ = file.Close()
		}
	}
	for i, path := range paths {
		if slices.Contains(paths[:i], path) {
			closeAll()
			return nil, nil, solver.Invalid(path, "given twice", "name each file once")
		}
		name, file, err := openInput(cmd, path)
		if err != nil {
			closeAll()
			return nil, nil, err
		}
		files, inputs = append(files, file), append(inputs, trace.Input{Name: name, Reader: file})
	}
	return inputs, closeAll, nil
}

func openInput(cmd *cobra.Command, path string) (name string, r io.ReadCloser, err error) {
	if path == "-" {
		return "standard input", interruptible(cmd.Context(), func() (io.ReadCloser, error) {
			return io.NopCloser(cmd.InOrStdin()), nil
		}), nil
	}
	open := func() (io.ReadCloser, error) { return os.Open(path) }
	switch info, err := os.Stat(path); {
	case err == nil && info.IsDir():
		return "", nil, solver.Invalid(path, "a directory", "name a trace file in it")
	case err == nil && !info.Mode().IsRegular(): // Even opening a named pipe may wait.
		return path, interruptible(cmd.Context(), open), nil
	}
	r, err = open()
	return path, r, err
}

// interruptible reads a stream in a goroutine, since a read that waits in the kernel cannot be called off. If it
// is still waiting when the command ends, it ends with the process.
func interruptible(ctx context.Context, open func() (io.ReadCloser, error)) io.ReadCloser {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		source, err := open()
		if err == nil {
			_, err = io.Copy(w, source)
			_ = source.Close()
		}
		w.CloseWithError(err)
	}()
	return r
}

// Title names a trace by its files.
func Title(paths []string) string {
	if len(paths) == 0 || paths[0] == "-" {
		return "standard input"
	}
	var names []string
	for _, path := range paths {
		names = append(names, render.Printable(filepath.Base(path)))
	}
	return strings.ToValidUTF8(strings.Join(names, ", "), "?")
}
