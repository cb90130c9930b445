// Command realgaps prints, as a Markdown table, how close the solvers in real units come to the bound of auto.
//
// It solves every row of a table like reference/real_units.tsv in the shared folder.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/ioplan/ioplan/internal/testing/realtest"
	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/auto"
	"github.com/ioplan/ioplan/solver/realunits/rules"
)

func main() {
	opts := realunits.Options{Gap: auto.DefaultGap}
	shared := flag.String("shared", "../shared", "the `folder` that holds workloads/ and reference/")
	settings := flag.String("settings", "", "a `file` of settings in place of the reference's")
	flag.DurationVar(&opts.TimeLimit, "time-limit", auto.DefaultTimeLimit, "the time for each row")
	flag.IntVar(&opts.Threads, "threads", 2, "the threads for each row")
	flag.Parse()
	if *settings == "" {
		*settings = filepath.Join(*shared, "reference", "real_units.tsv")
	}
	rows, err := realtest.ReadRows(*settings, filepath.Join(*shared, "workloads"))
	if err == nil {
		err = printTable(context.Background(), os.Stdout, rows, opts)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "realgaps:", err)
		os.Exit(1)
	}
}

// gaps holds those of lru, conservative, aggressive and auto.
type gaps [4]float64

func (g gaps) String() string {
	return fmt.Sprintf("%.0f%% | %.1f%% | %.1f%% | %.2f%%", 100*g[0], 100*g[1], 100*g[2], 100*g[3])
}

func printTable(ctx context.Context, out io.Writer, rows []realtest.Row, opts realunits.Options) error {
	fmt.Fprintln(out, "| Workload | Cache | Disks | Bound | Source | `lru` | `conservative` | `aggressive` | `auto` |")
	fmt.Fprintln(out, "|---|--:|---|--:|---|--:|--:|--:|--:|")
	var mean, worst gaps
	for _, row := range rows {
		g, err := printRow(ctx, out, row, opts)
		if err != nil {
			return fmt.Errorf("%s: %w", row.Name, err)
		}
		for i, gap := range g {
			mean[i], worst[i] = mean[i]+gap/float64(len(rows)), max(worst[i], gap)
		}
	}
	fmt.Fprintf(out, "| Mean | | | | | %s |\n| Worst | | | | | %s |\n", mean, worst)
	return nil
}

func printRow(ctx context.Context, out io.Writer, row realtest.Row, opts realunits.Options) (g gaps, err error) {
	p := row.Problem()
	best, err := auto.Solve(ctx, p, opts)
	if err != nil {
		return g, err
	}
	least := float64(p.ServiceTime() + best.Bound.Stall)
	g[3] = best.Gap()
	for i, rule := range []func(context.Context, *realunits.Problem) (*realunits.Result, error){rules.LRU, rules.Conservative, rules.Aggressive} {
		result, err := rule(ctx, p)
		if err != nil {
			return g, err
		}
		g[i] = float64(result.Elapsed)/least - 1
	}
	d := row.Disks[0]
	disks := fmt.Sprintf("%d × %.3g GB/s", len(row.Disks), float64(d.Bandwidth)/1e9)
	if d.Latency > 0 {
		disks += fmt.Sprintf(", %g ms", float64(d.Latency)/1e6)
	}
	if d.Duplex {
		disks += ", duplex"
	}
	fmt.Fprintf(out, "| %s | %s | %s | %.4g s | %s | %s |\n", row.Name, units.FormatBytes(row.CacheBytes), disks, least/1e9, best.Bound.Source, g)
	return g, nil
}
