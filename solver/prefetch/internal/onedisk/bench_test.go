package onedisk

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
)

func benchmarkSolve(b *testing.B, requests []int64, cacheSize, fetchTime int64) {
	p := prefetchtest.Problem(b, prefetch.Instance{Requests: requests, CacheSize: cacheSize, FetchTime: fetchTime})
	b.ReportAllocs()
	for b.Loop() {
		if r, err := Solve(b.Context(), p, prefetch.Options{}); err != nil || !r.Optimal() {
			b.Fatalf("no proof: %v", err)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(requests)), "ns/request")
}

// BenchmarkPublicTraces times the solver, replay included, on a trace that is already in memory.
func BenchmarkPublicTraces(b *testing.B) {
	for _, c := range []struct {
		name, file           string
		requests             int // 0 for all.
		cacheSize, fetchTime int64
	}{
		{"cpp-2000", "cpp.trace.gz", 2000, 50, 8},
		{"OLTP", "OLTP.lis.zst", 0, 1000, 8},
		{"loop", "loop.trace.gz", 0, 1000, 16},
		{"multi3", "multi3.trace.gz", 0, 100, 1000},
		{"w106", "w106.trace.xz", 0, 1000, 8},
		{"P2-tenth", "P2.lis.zst", 1272949, 10000, 4},
		{"P2", "P2.lis.zst", 0, 10000, 4},
	} {
		b.Run(c.name, func(b *testing.B) {
			requests := prefetchtest.Trace(b, c.file)
			if c.requests > 0 {
				requests = requests[:c.requests]
			}
			benchmarkSolve(b, requests, c.cacheSize, c.fetchTime)
		})
	}
}

// shapes returns generated traces that strain a cache of 1,000 slots in different ways.
func shapes(n int) map[string][]int64 {
	rng := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(rng, 1.05, 1, 10000)
	traces := map[string][]int64{"phases": prefetchtest.Phases(rng, n, 2000)}
	for i := range int64(n) {
		traces["scan"] = append(traces["scan"], i)
		traces["loop"] = append(traces["loop"], i%1100)
		traces["uniform"] = append(traces["uniform"], rng.Int64N(2000))
		traces["zipf"] = append(traces["zipf"], int64(zipf.Uint64()))
	}
	return traces
}

func BenchmarkShapes(b *testing.B) {
	traces := shapes(200000)
	for _, name := range []string{"scan", "loop", "uniform", "zipf", "phases"} {
		for _, fetchTime := range []int64{8, 100, 1000, 100000} {
			b.Run(fmt.Sprintf("%s/F=%d", name, fetchTime), func(b *testing.B) { benchmarkSolve(b, traces[name], 1000, fetchTime) })
		}
	}
}
