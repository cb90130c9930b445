package client_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"time"

	"github.com/ioplan/ioplan/client"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/server"
)

// startServer stands in for `ioplan serve`.
func startServer() (address string, stop func()) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	s := server.New(server.Config{})
	go func() { _ = s.Serve(listener) }()
	return listener.Addr().String(), func() { s.Shutdown(context.Background()) }
}

func ExampleClient_Solve() {
	address, stop := startServer()
	defer stop()

	c, err := client.New(address)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	r, err := c.Solve(context.Background(), &pb.SolveRequest{
		Instance: &pb.Instance{Requests: []int64{10, 20, 10, 30, 20}, CacheSize: 2, FetchTime: 3},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.GetVerdict(), "with a stall of", r.GetStallTime(), "and", len(r.GetSchedule()), "fetches")
	// Output: VERDICT_OPTIMAL with a stall of 8 and 3 fetches
}

// A loader reads 200 shards of 64 MB three times over, works on each for 200 ms, and has room for 85 of them.
func ExampleClient_Solve_realUnits() {
	address, stop := startServer()
	defer stop()

	c, err := client.New(address)
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = c.Close() }()
	in := &pb.Instance{
		Disks: []*pb.Disk{{Bandwidth: 160_000_000}}, BlockSize: 64_000_000, CacheSize: 85,
		ServiceTimeNs: new(int64(200 * time.Millisecond)), RepeatCount: 3,
	}
	for shard := range int64(200) {
		in.Requests = append(in.Requests, shard)
	}
	r, err := c.Solve(context.Background(), &pb.SolveRequest{Instance: in, OmitSchedule: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(r.GetVerdict(), "in", time.Duration(r.GetElapsedTime()), r.GetRealUnits().GetBottleneck())
	// Output: VERDICT_OPTIMAL in 2m53.4s BOTTLENECK_BANDWIDTH
}
