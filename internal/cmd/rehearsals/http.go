package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/ioplan/ioplan/client/prefetcher"
	"github.com/ioplan/ioplan/internal/cli/running/rehearsal"
	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/auto"
	"github.com/ioplan/ioplan/solver/realunits/rules"
)

const (
	shards, shardBytes, cachedShards = 100, 1 << 20, 40
	work, latency                    = 5 * time.Millisecond, 20 * time.Millisecond
)

// archive is the file that the server offers.
type archive []byte

func (a archive) Read(_ context.Context, b prefetcher.Block, data []byte) error {
	copy(data, a[b.ID*shardBytes:])
	return nil
}

func (a archive) Write(_ context.Context, b prefetcher.Block, data []byte) error {
	copy(a[b.ID*shardBytes:], data)
	return nil
}

func overHTTP() {
	ctx, content := context.Background(), make(archive, shards*shardBytes)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(latency)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
	}))
	defer server.Close()
	source := prefetcher.HTTP{Locate: func(b prefetcher.Block) (string, int64) { return server.URL, b.ID * shardBytes }}

	var w realunits.Workload
	for range shards {
		w.Blocks = append(w.Blocks, realunits.Block{Size: shardBytes})
	}
	for _, shard := range shuffled(shards, 3) {
		w.Uses, w.Durations = append(w.Uses, int32(shard)), append(w.Durations, work.Nanoseconds())
	}
	disk := realunits.Disk{Bandwidth: 1e9, Latency: latency.Nanoseconds()}
	problem := must(realunits.NewProblem(realunits.Instance{
		Trace: must(realunits.NewTrace(w)), CacheBytes: cachedShards * shardBytes, Disks: []realunits.Disk{disk},
	}))

	fmt.Println("| Reader | Predicted | Measured | Error |\n|---|--:|--:|--:|")
	data, began := make([]byte, shardBytes), time.Now()
	for _, shard := range w.Uses {
		check(source.Read(ctx, prefetcher.Block{ID: int64(shard), Size: shardBytes}, data))
		rehearsal.SpendUntil(ctx, time.Now().Add(work))
	}
	each := disk.ReadTime(shardBytes) + disk.Latency + work.Nanoseconds()
	printRow(times{float64(each) * float64(len(w.Uses)), float64(time.Since(began))}, "Plain reads, with no cache")

	follow := func(name string, result *realunits.Result) {
		plan := must(prefetcher.NewPlan(ctx, problem, result.Schedule))
		check(rehearsal.Fill(ctx, content, plan.Blocks()))
		printRow(times{float64(plan.Elapsed()), float64(must(rehearsal.Run(ctx, plan, source)).Elapsed)}, name)
	}
	follow("`lru`", must(rules.LRU(ctx, problem)))
	follow("`auto`", must(auto.Solve(ctx, problem, realunits.Options{Gap: auto.DefaultGap, TimeLimit: 2 * time.Second})))
}
