// Package prefetchtest gives every prefetching solver the same instances and the same exhaustive search to answer to.
package prefetchtest

import (
	"bytes"
	"context"
	"encoding/csv"
	"encoding/json"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// SolveFunc is the signature that the solvers share.
type SolveFunc func(context.Context, *prefetch.Problem, prefetch.Options) (*prefetch.Result, error)

// Problem checks an instance that the test knows to be valid.
func Problem(tb testing.TB, in prefetch.Instance) *prefetch.Problem {
	tb.Helper()
	p, err := prefetch.NewProblem(in)
	if err != nil {
		tb.Fatalf("%+v: %v", in, err)
	}
	return p
}

// Solve runs a solver with default options, and fails the test on an error.
func Solve(tb testing.TB, solve SolveFunc, in prefetch.Instance) *prefetch.Result {
	tb.Helper()
	r, err := solve(tb.Context(), Problem(tb, in), prefetch.Options{})
	if err != nil {
		in.Requests = in.Requests[:min(len(in.Requests), 100)]
		tb.Fatalf("%+v: %v", in, err)
	}
	return r
}

// Random returns an instance small enough for [Exhaustive]. About half have a warm cache, and some have one slot.
func Random(rng *rand.Rand, diskCount int) prefetch.Instance {
	blocks := 2 + rng.IntN(6)
	in := prefetch.Instance{
		Requests:  make([]int64, 1+rng.IntN(max(10, 22-4*diskCount))),
		CacheSize: 1 + rng.Int64N(int64(min(blocks, 5))),
		FetchTime: 1 + rng.Int64N(6),
		DiskCount: diskCount,
	}
	for i := range in.Requests {
		in.Requests[i] = rng.Int64N(int64(blocks))
	}
	layout := prefetch.DiskMap{}
	for id := range blocks {
		layout[int64(id)] = rng.Int32N(int32(diskCount))
	}
	in.Layout = layout
	if rng.IntN(2) == 0 {
		for _, id := range rng.Perm(blocks)[:1+rng.Int64N(in.CacheSize)] {
			in.InitialCache = append(in.InitialCache, int64(id))
		}
	}
	return in
}

// Case is an instance with its optimal stall.
type Case struct {
	Instance     prefetch.Instance
	OptimalStall int64
}

// SmallCases returns the reference instances that were solved by an independent exhaustive search.
func SmallCases(tb testing.TB) []Case {
	tb.Helper()
	var cases []Case
	for dec := json.NewDecoder(bytes.NewReader(reference(tb, "prefetch_small.jsonl"))); dec.More(); {
		var line struct {
			Requests     []int64 `json:"requests"`
			CacheSize    int64   `json:"cache_size"`
			FetchTime    int64   `json:"fetch_time"`
			DiskCount    int     `json:"disk_count"`
			DiskOfBlock  []int32 `json:"disk_of_block"`
			InitialCache []int64 `json:"initial_cache"`
			OptimalStall int64   `json:"optimal_stall"`
		}
		if err := dec.Decode(&line); err != nil {
			tb.Fatal(err)
		}
		in := prefetch.Instance{
			Requests: line.Requests, CacheSize: line.CacheSize, FetchTime: line.FetchTime,
			DiskCount: line.DiskCount, InitialCache: line.InitialCache,
		}
		if line.DiskOfBlock != nil {
			layout := prefetch.DiskMap{}
			for id, disk := range line.DiskOfBlock {
				layout[int64(id)] = disk
			}
			in.Layout = layout
		}
		cases = append(cases, Case{in, line.OptimalStall})
	}
	return cases
}

// Row is a line of a reference table: a public trace, a setting, and values by column name.
type Row struct {
	Trace  string
	Values map[string]int64
}

// Rows reads "prefetch_single.tsv" or "prefetch_parallel.tsv".
func Rows(tb testing.TB, name string) []Row {
	tb.Helper()
	reader := csv.NewReader(bytes.NewReader(reference(tb, name)))
	reader.Comma = '\t'
	lines, err := reader.ReadAll()
	if err != nil {
		tb.Fatal(err)
	}
	var rows []Row
	for _, line := range lines[1:] {
		row := Row{Trace: line[0], Values: map[string]int64{}}
		for i := 1; i < len(line); i++ {
			if row.Values[lines[0][i]], err = strconv.ParseInt(line[i], 10, 64); err != nil {
				tb.Fatal(err)
			}
		}
		rows = append(rows, row)
	}
	return rows
}

func reference(tb testing.TB, name string) []byte {
	tb.Helper()
	data, err := os.ReadFile(testenv.Path(tb, "reference/"+name))
	if err != nil {
		tb.Fatal(err)
	}
	return data
}
