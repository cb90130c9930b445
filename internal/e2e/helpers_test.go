package e2e

import (
	"context"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// patience bounds every wait. It is no target, and generous for busy machines.
const patience = 2 * time.Minute

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// bounded returns a context that ends when patience does.
func bounded(tb testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(tb.Context(), patience)
	tb.Cleanup(cancel)
	return ctx
}

// eventually waits until try succeeds.
func eventually(tb testing.TB, try func() error) {
	tb.Helper()
	for began := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Since(began) > patience {
			tb.Fatal(err)
		}
	}
}

func dial(tb testing.TB, p *testbin.Process, options ...client.Option) *client.Client {
	tb.Helper()
	c, err := client.New(p.Address, options...)
	check(tb, err)
	tb.Cleanup(func() { _ = c.Close() })
	return c
}

// stop sends a signal to a process, and returns its exit status.
func stop(tb testing.TB, p *testbin.Process, signal os.Signal) int {
	tb.Helper()
	check(tb, p.Cmd.Process.Signal(signal))
	return p.Wait(tb)
}

// problem returns a one-disk problem that depends on its seed.
func problem(seed uint64, requests int) *pb.SolveRequest {
	rng := rand.New(rand.NewPCG(seed, 1))
	ids, blocks := make([]int64, requests), int64(requests/10+8)
	for i := range ids {
		ids[i] = min(rng.Int64N(blocks), rng.Int64N(blocks))
	}
	return &pb.SolveRequest{Instance: &pb.Instance{Requests: ids, CacheSize: blocks / 3, FetchTime: 4}}
}

// fetch returns a page from the metrics address of a process, and its status.
func fetch(tb testing.TB, p *testbin.Process, path string) (string, int) {
	tb.Helper()
	response, err := http.Get("http://" + p.Await(tb, `monitoring.*?(127\.0\.0\.1:\d+)`)[1] + path)
	check(tb, err)
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	check(tb, err)
	return string(page), response.StatusCode
}

func metric(tb testing.TB, p *testbin.Process, name string) float64 {
	tb.Helper()
	page, _ := fetch(tb, p, "/metrics")
	for line := range strings.Lines(page) {
		if text, found := strings.CutPrefix(line, name+" "); found {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			check(tb, err)
			return value
		}
	}
	tb.Fatalf("%s is not in:\n%s", name, page)
	return 0
}
