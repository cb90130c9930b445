package render

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

const (
	redrawInterval = 250 * time.Millisecond
	// redrawsPerLine slows the reports where each takes a line of its own.
	redrawsPerLine = 4
)

// ProgressFlag adds --progress to a command.
func ProgressFlag(cmd *cobra.Command) {
	cmd.Flags().Bool("progress", false, "show progress on standard error (default: only on a terminal)")
}

// Progress shows the latest report on standard error. Work that ends before the first redraw shows nothing.
type Progress struct {
	mu   sync.Mutex
	text string
	// TimeText prints a time of the service. It is set before the first Report.
	TimeText func(int64) string
	// Stop clears the line. It may be called more than once.
	Stop func()
}

// StartProgress shows progress if the command's flags or a terminal call for it. The caller must call Stop.
func StartProgress(cmd *cobra.Command) *Progress {
	p := &Progress{Stop: func() {}, TimeText: func(t int64) string { return fmt.Sprint(t) }}
	terminal := term.IsTerminal(int(os.Stderr.Fd()))
	if wanted, _ := cmd.Flags().GetBool("progress"); !wanted && (!terminal || cmd.Flags().Changed("progress")) {
		return p
	}
	quit := make(chan struct{})
	var drawer sync.WaitGroup
	drawer.Go(func() { p.draw(quit, terminal) })
	p.Stop = sync.OnceFunc(func() {
		close(quit)
		drawer.Wait()
	})
	return p
}

func (p *Progress) draw(quit <-chan struct{}, terminal bool) {
	const clearLine = "\r\x1b[K"
	began, ticker := time.Now(), time.NewTicker(redrawInterval)
	defer ticker.Stop()
	for tick := 0; ; tick++ {
		select {
		case <-quit:
			if terminal && tick > 0 {
				fmt.Fprint(os.Stderr, clearLine)
			}
			return
		case <-ticker.C:
		}
		p.mu.Lock()
		line := fmt.Sprintf("[%.0fs] %s", time.Since(began).Seconds(), p.text)
		p.mu.Unlock()
		if terminal {
			if width, _, err := term.GetSize(int(os.Stderr.Fd())); err == nil && width > 1 {
				line = fmt.Sprintf("%.*s", width-1, line)
			}
			fmt.Fprint(os.Stderr, clearLine, line)
		} else if tick%redrawsPerLine == 0 {
			fmt.Fprintln(os.Stderr, line)
		}
	}
}

// Set replaces the report.
func (p *Progress) Set(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.text = fmt.Sprintf(format, args...)
}

// Report shows a report from the service.
func (p *Progress) Report(r *pb.Progress) {
	text := r.GetPhase()
	if r.GetFractionDone() > 0 {
		text += fmt.Sprintf(" (%.0f%%)", 100*r.GetFractionDone())
	}
	if r.StallTime != nil {
		text += ", stall " + p.TimeText(r.GetStallTime())
	}
	if r.GetLowerBound() > 0 {
		text += ", bound " + p.TimeText(r.GetLowerBound())
	}
	p.Set("%s%s", text, progressDetails(r))
}

// progressDetails returns what follows the common part of a progress line.
func progressDetails(p *pb.Progress) string {
	if p.GetFlow() == nil {
		return ""
	}
	return "; " + FlowText(p.GetFlow())
}

// FlowText words the state of kamath-flow.
func FlowText(f *pb.FlowDetails) string {
	return fmt.Sprintf("pass %d, fractional cost %.1f, dual value %.1f, worst overload %.1f%%",
		f.GetPasses(), f.GetFractionalCost(), f.GetDualValue(), 100*f.GetWorstOverload())
}
