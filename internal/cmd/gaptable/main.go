// Command gaptable prints, as a Markdown table, how close each solver for several disks comes to the best lower bound.
//
// It solves every row of reference/prefetch_parallel.tsv in the shared folder, and then the P3 trace.
// Each gets a work limit, so the table is the same on every run.
package main

import (
	"context"
	"encoding/csv"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ioplan/ioplan/internal/trace"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/aggressive"
	"github.com/ioplan/ioplan/solver/prefetch/auto"
	"github.com/ioplan/ioplan/solver/prefetch/reverseaggressive"
)

// row is a trace and a setting.
type row struct {
	trace                   string
	cache, fetchTime, disks int64
}

// large stands apart from the average, and gets three times the time limit.
var large = row{"P3.lis.zst", 10000, 16, 8}

// table holds what every row needs.
type table struct {
	out    io.Writer
	shared string
	opts   prefetch.Options
}

func main() {
	t := table{out: os.Stdout}
	flag.StringVar(&t.shared, "shared", "../shared", "the `folder` that holds traces/ and reference/")
	flag.DurationVar(&t.opts.WorkLimit, "work-limit", 10*time.Second, "the counted work for each row; P3 gets three times as much")
	flag.Parse()
	if err := t.print(context.Background(), large); err != nil {
		fmt.Fprintln(os.Stderr, "gaptable:", err)
		os.Exit(1)
	}
}

func (t table) print(ctx context.Context, last row) error {
	rows, err := readRows(filepath.Join(t.shared, "reference", "prefetch_parallel.tsv"))
	if err != nil {
		return err
	}
	fmt.Fprintln(t.out, "| Trace | k | F | D | Stall | Bound | Source | `aggressive` | `reverse-aggressive` | `auto` |")
	fmt.Fprintln(t.out, "|---|--:|--:|--:|--:|--:|---|--:|--:|--:|")
	var mean, worst gaps
	for _, r := range rows {
		g, err := t.printRow(ctx, r)
		if err != nil {
			return err
		}
		for i, gap := range g {
			mean[i], worst[i] = mean[i]+gap/float64(len(rows)), max(worst[i], gap)
		}
	}
	fmt.Fprintf(t.out, "| **Average** | | | | | | | %s |\n| **Worst** | | | | | | | %s |\n", mean, worst)
	t.opts.WorkLimit *= 3
	_, err = t.printRow(ctx, last)
	return err
}

// gaps holds the gaps of aggressive, reverse aggressive and auto, each against the bound of auto.
type gaps [3]float64

func (g gaps) String() string {
	return fmt.Sprintf("%.2f%% | %.2f%% | %.2f%%", 100*g[0], 100*g[1], 100*g[2])
}

func (t table) printRow(ctx context.Context, r row) (g gaps, err error) {
	p, err := t.load(ctx, r)
	if err != nil {
		return g, err
	}
	best, err := auto.Solve(ctx, p, t.opts)
	if err != nil {
		return g, err
	}
	g[2] = best.Gap()
	for i, solve := range []func(context.Context, *prefetch.Problem, prefetch.Options) (*prefetch.Result, error){
		aggressive.Solve, reverseaggressive.Solve,
	} {
		result, err := solve(ctx, p, t.opts)
		if err != nil {
			return g, err
		}
		result.Bound = best.Bound
		g[i] = result.Gap()
	}
	name, _, _ := strings.Cut(r.trace, ".")
	fmt.Fprintf(t.out, "| %s | %d | %d | %d | %d | %d | %s | %s |\n",
		name, r.cache, r.fetchTime, r.disks, best.Stall, best.Bound.Stall, best.Bound.Source, g)
	return g, nil
}

func (t table) load(ctx context.Context, r row) (*prefetch.Problem, error) {
	f, err := os.Open(filepath.Join(t.shared, "traces", r.trace))
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	read, err := trace.Read(ctx, []trace.Input{{Name: r.trace, Reader: f}}, trace.Options{})
	if err != nil {
		return nil, err
	}
	in := prefetch.Instance{
		Requests: make([]int64, len(read.Requests)), CacheSize: r.cache, FetchTime: r.fetchTime, DiskCount: int(r.disks),
	}
	for i, block := range read.Requests {
		in.Requests[i] = read.IDs[block]
	}
	return prefetch.NewProblem(in)
}

func readRows(path string) ([]row, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	reader := csv.NewReader(strings.NewReader(string(data)))
	reader.Comma = '\t'
	lines, err := reader.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	header := []string{"trace", "requests", "cache", "fetch_time", "disks"}
	if len(lines) < 2 || !slices.Equal(lines[0][:min(len(lines[0]), len(header))], header) {
		return nil, fmt.Errorf("%s needs a row, under a header that begins %s", path, strings.Join(header, ", "))
	}
	rows := make([]row, len(lines)-1)
	for i, line := range lines[1:] {
		r, errs := &rows[i], make([]error, 3)
		r.trace = line[0]
		for j, field := range []*int64{&r.cache, &r.fetchTime, &r.disks} {
			*field, errs[j] = strconv.ParseInt(line[2+j], 10, 64)
		}
		if err := errors.Join(errs...); err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", path, i+2, err)
		}
	}
	return rows, nil
}
