package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/present/schedulefile"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

func init() { commands = append(commands, newVerifyCommand) }

type verifyFlags struct {
	problem    problemFlags
	schedule   string
	extraSlots int32
	json       bool
	conn       connectFlags
}

func newVerifyCommand() *cobra.Command {
	var f verifyFlags
	cmd := &cobra.Command{
		Use:   "verify TRACE --cache K --fetch-time F --schedule FILE",
		Short: "Replay a schedule, and report its cost or the rule that it breaks",
		Long: `Replays a schedule against a trace. The schedule is CSV with the columns start, block and evict (empty for a free slot),
and optionally disk, with a row for each fetch in start order. The exit status is 1 if the schedule is faulty.`,
		Example: `  ioplan solve trace.txt --cache 1000 --fetch-time 8 --schedule schedule.csv
  ioplan verify trace.txt --cache 1000 --fetch-time 8 --schedule schedule.csv`,
		RunE: f.run,
	}
	f.problem.register(cmd)
	cmd.Flags().StringVar(&f.schedule, "schedule", "", "the schedule's CSV `FILE` (default: the last argument)")
	cmd.Flags().Int32Var(&f.extraSlots, "max-extra-slots", 0, "allow `N` slots past the cache size")
	jsonFlag(cmd, &f.json)
	f.conn.register(cmd)
	return cmd
}

func (f *verifyFlags) run(cmd *cobra.Command, paths []string) error {
	if f.schedule == "" {
		if len(paths) < 2 {
			return errors.New("no schedule is given; name its file with --schedule")
		}
		f.schedule, paths = paths[len(paths)-1], paths[:len(paths)-1]
	}
	file, err := os.Open(f.schedule)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return f.problem.call(cmd, paths, &f.conn, func(c *client.Client, p *problem, progress *progress) error {
		progress.set("replaying the schedule")
		r, err := c.Verify(cmd.Context(), &pb.VerifyRequest{Instance: p.instance, MaxExtraSlots: f.extraSlots},
			p.sendTrace(), client.WithChunks(schedulefile.Read(f.schedule, file, p.trace.Names != nil)))
		if err != nil {
			return err
		}
		progress.stop()
		if f.json {
			err = printJSON(cmd.OutOrStdout(), r)
		} else {
			err = printVerify(cmd.OutOrStdout(), r, p.serviceTime)
		}
		if err == nil && !r.GetValid() {
			return errReported
		}
		return err
	})
}

func printVerify(w io.Writer, r *pb.VerifyResponse, serviceTime time.Duration) error {
	t := newTable(w)
	if v := r.GetViolation(); v != nil {
		t.row("Schedule", "invalid")
		t.row("Fault", v.GetMessage())
		if v.FetchIndex != nil {
			t.row("Where", fmt.Sprintf("row %d after the header", v.GetFetchIndex()+1))
		}
		return t.Flush()
	}
	t.row("Schedule", "valid")
	t.row("Stall time", timeText(r.GetStallTime(), serviceTime))
	t.row("Elapsed time", timeText(r.GetElapsedTime(), serviceTime))
	t.row("Fetches", r.GetFetchCount())
	if r.GetExtraSlots() > 0 {
		t.row("Extra slots", r.GetExtraSlots())
	}
	return t.Flush()
}
