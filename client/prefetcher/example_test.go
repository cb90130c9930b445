package prefetcher_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/ioplan/ioplan/client/prefetcher"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/auto"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// Three blocks of a file are read through a cache that holds two.
func Example() {
	ctx, dir := context.Background(), must(os.MkdirTemp("", ""))
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "blocks")
	must(0, os.WriteFile(path, []byte("aaaabbbbcccc"), 0o666))

	trace := must(realunits.NewTrace(realunits.Workload{
		Blocks:    []realunits.Block{{Size: 4}, {Size: 4}, {Size: 4}},
		Uses:      []int32{0, 1, 0, 2, 1},
		Durations: []int64{1e6, 1e6, 1e6, 1e6, 1e6},
	}))
	problem := must(realunits.NewProblem(realunits.Instance{Trace: trace, CacheBytes: 8, Disks: []realunits.Disk{{Latency: 100e3}}}))
	result := must(auto.Solve(ctx, problem, realunits.Options{Gap: 0.05}))
	plan := must(prefetcher.NewPlan(ctx, problem, result.Schedule))

	file := must(prefetcher.OpenFile(path, prefetcher.FileOptions{}))
	defer func() { _ = file.Close() }()
	p := must(prefetcher.Start(ctx, plan, file))
	defer p.Close()
	for step, err := range p.Steps() {
		fmt.Printf("%s ", must(step, err).Uses[0].Data)
	}
	fmt.Println(p.Finish())
	// Output: aaaa bbbb aaaa cccc bbbb <nil>
}
