package rules_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/realtest"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver/realunits"
)

// BenchmarkRules times each rule with its bound and its replay, at one length and at ten times that.
func BenchmarkRules(b *testing.B) {
	for _, test := range []struct {
		workload string
		disk     realunits.Disk
		cache    int64
	}{
		{"experts-qwen", realunits.Disk{Bandwidth: 2.58e9, Latency: 600e3}, 500 << 20},
		{"dtr-densenet121", realunits.Disk{Bandwidth: 25e9, Overhead: 5e3, Duplex: true}, 6e9},
	} {
		c, err := realtest.ReadWorkload(testenv.Path(b, "workloads/"+test.workload+".jsonl.gz"), test.disk, 1, test.cache)
		if err != nil {
			b.Fatal(err)
		}
		for _, name := range slices.Sorted(maps.Keys(all)) {
			for _, c.Rounds = range []int{20, 200} {
				b.Run(fmt.Sprintf("%s/%s/rounds=%d", test.workload, name, c.Rounds), func(b *testing.B) {
					p := c.Problem()
					b.ReportAllocs()
					for b.Loop() {
						solve(b, all[name], p)
					}
					b.ReportMetric(float64(b.N*len(p.Uses()))/b.Elapsed().Seconds(), "uses/s")
				})
			}
		}
	}
}
