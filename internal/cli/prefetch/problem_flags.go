package prefetch

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/connection"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/cli/results"
	"github.com/ioplan/ioplan/internal/cli/traceflags"
	"github.com/ioplan/ioplan/internal/instance"
	"github.com/ioplan/ioplan/internal/trace"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// problemFlags are those of every command that turns a trace file into an instance.
type problemFlags struct {
	instance instanceFlags
	trace    traceflags.Flags
}

func (f *problemFlags) register(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	f.instance.register(cmd)
	f.trace.Register(cmd)
	render.ProgressFlag(cmd)
}

// problem is a trace that has been read, with its setting.
type problem struct {
	*setting
	// title names the trace's files.
	title string
	// trace is nil once it has been sent.
	trace *trace.Trace
}

// load checks the flags and then reads the trace.
func (f *problemFlags) load(cmd *cobra.Command, paths []string, p *render.Progress) (*problem, error) {
	if _, err := f.instance.resolve(cmd, anyTrace); err != nil {
		return nil, err
	}
	t, err := f.trace.Read(cmd, paths, p)
	if err != nil {
		return nil, err
	}
	s, err := f.instance.resolve(cmd, traceFacts{int64(len(t.Requests)), int64(len(t.IDs)), t.Info.BlockSize})
	if err != nil {
		return nil, err
	}
	s.instance.RequestCount = int64(len(t.Requests))
	s.notes = slices.Concat(t.Info.Notes, s.notes)
	p.Set("solving")
	return &problem{setting: s, title: traceflags.Title(paths), trace: t}, f.instance.nameBlocks(s.instance, t)
}

// call reads the trace and connects, and then runs a command's call with its progress on show.
func (f *problemFlags) call(cmd *cobra.Command, paths []string, conn *connection.Flags, run func(*client.Client, *problem, *render.Progress) error) error {
	progress := render.StartProgress(cmd)
	defer progress.Stop()
	p, err := f.load(cmd, paths, progress)
	if err != nil {
		return err
	}
	return conn.Use(func(c *client.Client) error { return run(c, p, progress) })
}

func (p *problem) origin() results.Origin {
	return results.Origin{Title: p.title, ServiceTime: p.serviceTime, Notes: p.notes}
}

// sendTrace returns the option that sends the trace with a call. The trace is let go as it is sent, which leaves its
// memory to a solver in the same process.
func (p *problem) sendTrace() client.CallOption {
	return client.WithChunks(func(yield func(*pb.RequestChunk, error) bool) {
		t := p.trace
		p.trace = nil
		instance.OfTrace(t)(yield)
	})
}
