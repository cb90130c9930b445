package traces

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/outfile"
)

func traceOutputFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "output", "o", "-", "the `FILE` to write, compressed if it ends in .gz, .zst or .xz; - is standard output")
}

// writeTrace has write fill standard output, or a file that appears whole or not at all and is none of the inputs.
func writeTrace(cmd *cobra.Command, path string, inputs []string, write func(io.Writer, *render.Progress) error) error {
	p := render.StartProgress(cmd)
	defer p.Stop()
	if path == "-" {
		return write(contextWriter{cmd.Context(), cmd.OutOrStdout()}, p)
	}
	file, err := outfile.Create(path, inputs...)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := write(contextWriter{cmd.Context(), file}, p); err != nil {
		return err
	}
	return file.Commit()
}

// contextWriter fails once its context has ended.
type contextWriter struct {
	ctx context.Context
	w   io.Writer
}

func (c contextWriter) Write(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.w.Write(p)
}
