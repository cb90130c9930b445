package e2e

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// rate makes calls from several callers at once, and returns how many ended each second.
func rate(b *testing.B, calls, callers int, call func() error) float64 {
	var (
		started atomic.Int64
		group   sync.WaitGroup
	)
	began := time.Now()
	for range callers {
		group.Go(func() {
			for started.Add(1) <= int64(calls) {
				if err := call(); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	return float64(calls) / time.Since(began).Seconds()
}

func solver(b *testing.B, server *testbin.Process, request *pb.SolveRequest) func() error {
	stub := pb.NewPrefetchServiceClient(dial(b, server).Conn())
	return func() error {
		_, err := stub.Solve(b.Context(), request)
		return err
	}
}

// BenchmarkSmallSolves has 64 callers solve 100 requests each time, against a server with default settings.
func BenchmarkSmallSolves(b *testing.B) {
	solve := solver(b, testbin.Serve(b), problem(1, 100))
	b.ResetTimer()
	b.ReportMetric(rate(b, b.N, 64, solve), "calls/s")
}

// BenchmarkOverload finds how many problems of 200,000 requests one worker solves a second, and then offers ten times as
// many for 30 seconds. It reports the server's peak memory in each third of that time.
func BenchmarkOverload(b *testing.B) {
	const third = 10 * time.Second
	server := testbin.Serve(b, "--workers", "1", "--queue", "32", "--metrics-listen", "127.0.0.1:0")
	solve := solver(b, server, problem(1, 200_000))
	capacity := rate(b, 40, 2, solve)
	var (
		group    sync.WaitGroup
		mu       sync.Mutex
		refusals []time.Duration
		offered  int
		peaks    [3]float64
	)
	offer := func() {
		sent := time.Now()
		if err := solve(); status.Code(err) == codes.ResourceExhausted {
			mu.Lock()
			defer mu.Unlock()
			refusals = append(refusals, time.Since(sent))
		} else if err != nil {
			b.Error(err)
		}
	}
	began := time.Now()
	for tick, elapsed := 0, time.Duration(0); elapsed < 3*third; tick, elapsed = tick+1, time.Since(began) {
		for ; float64(offered) < 10*capacity*elapsed.Seconds(); offered++ {
			group.Go(offer)
		}
		if tick%100 == 0 {
			peaks[elapsed/third] = max(peaks[elapsed/third], metric(b, server, "process_resident_memory_bytes"))
		}
		time.Sleep(2 * time.Millisecond)
	}
	group.Wait()
	if len(refusals) == 0 {
		b.Fatal("nothing was refused")
	}
	slices.Sort(refusals)
	for unit, value := range map[string]float64{
		"ns/op": 0, "capacity/s": capacity, "offered/s": float64(offered) / (3 * third).Seconds(),
		"served/s":       float64(offered-len(refusals)) / time.Since(began).Seconds(),
		"refusal-p50-ms": refusals[len(refusals)/2].Seconds() * 1e3, "refusal-p99-ms": refusals[len(refusals)*99/100].Seconds() * 1e3,
		"MB-early": peaks[0] / 1e6, "MB-middle": peaks[1] / 1e6, "MB-late": peaks[2] / 1e6,
	} {
		b.ReportMetric(value, unit)
	}
}

// BenchmarkSmallJobs has 32 callers each submit a job of 100 requests and wait for its end, on embedded NATS, which
// syncs every write.
func BenchmarkSmallJobs(b *testing.B) {
	c, request := dial(b, testbin.Serve(b)), jobOf(problem(1, 100))
	b.ResetTimer()
	b.ReportMetric(rate(b, b.N, 32, func() error {
		submitted, err := c.SubmitJob(b.Context(), request)
		if err != nil {
			return err
		}
		job, err := c.WaitJob(b.Context(), submitted.GetJob().GetId())
		if err == nil && job.GetState() != pb.JobState_JOB_STATE_SUCCEEDED {
			err = fmt.Errorf("got %v", job)
		}
		return err
	}), "jobs/s")
}

// queue submits so many small jobs.
func queue(b *testing.B, c *client.Client, count int) {
	request := jobOf(problem(1, 20))
	rate(b, count, 32, func() error {
		_, err := c.SubmitJob(b.Context(), request)
		return err
	})
}

// median returns the middle time of some runs.
func median(runs int, run func()) time.Duration {
	times := make([]time.Duration, runs)
	for i := range times {
		began := time.Now()
		run()
		times[i] = time.Since(began)
	}
	slices.Sort(times)
	return times[runs/2]
}

// compare times two things in turns, so that a busy machine slows both alike, and reports them and their ratio.
func compare(b *testing.B, runs int, base, other func(), baseUnit, otherUnit string) {
	const turns = 9
	var bases, others []time.Duration
	for range turns {
		bases, others = append(bases, median(runs, base)), append(others, median(runs, other))
	}
	slices.Sort(bases)
	slices.Sort(others)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(bases[turns/2].Seconds()*1e3, baseUnit)
	b.ReportMetric(others[turns/2].Seconds()*1e3, otherUnit)
	b.ReportMetric(float64(others[turns/2])/float64(bases[turns/2]), "ratio")
}

// BenchmarkListing lists 2,000 jobs on one server and 20,000 on another, in pages of 400.
func BenchmarkListing(b *testing.B) {
	lister := func(count int) func() {
		c := dial(b, testbin.Serve(b, "--no-jobs"))
		queue(b, c, count)
		return func() {
			if got := len(listJobs(b, c, &pb.ListJobsRequest{PageSize: 400})); got != count {
				b.Fatalf("%d jobs are listed, want %d", got, count)
			}
		}
	}
	compare(b, 3, lister(2000), lister(20_000), "ms-2000", "ms-20000")
}

// BenchmarkIdleWatches submits one job at a time to two servers with 4,000 queued jobs. On one, each of those is watched.
func BenchmarkIdleWatches(b *testing.B) {
	const jobs, perConnection = 4000, 1000
	submitter := func(watched bool) func() {
		server := testbin.Serve(b, "--no-jobs")
		c, request := dial(b, server), jobOf(problem(1, 20))
		queue(b, c, jobs)
		for some := range slices.Chunk(listJobs(b, c, &pb.ListJobsRequest{PageSize: 400}), perConnection) {
			stub := pb.NewJobServiceClient(dial(b, server).Conn())
			for i := 0; watched && i < len(some); i++ {
				watch, err := stub.WatchJob(b.Context(), &pb.WatchJobRequest{Id: some[i].GetId()})
				check(b, err)
				_, err = watch.Recv()
				check(b, err)
			}
		}
		return func() {
			_, err := c.SubmitJob(b.Context(), request)
			check(b, err)
		}
	}
	compare(b, 101, submitter(false), submitter(true), "ms-unwatched", "ms-watched")
}
