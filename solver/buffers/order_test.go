package buffers_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ioplan/ioplan/solver/buffers"
	"github.com/ioplan/ioplan/solver/internal/modeltest"
)

// tickThrough reads the blocks in an order, one tick at a time, and returns the completion time, or the limit if that comes first.
func tickThrough(f buffers.File, order []int, count int, limit time.Duration) time.Duration {
	arrived, started, processed := map[int]time.Duration{}, 0, 0
	var readerFree, processorFree time.Duration
	for now, busy := time.Duration(0), false; now < limit; now++ {
		if busy && now == processorFree {
			if busy, processed = false, processed+1; processed == f.Blocks {
				return now
			}
		}
		if at, read := arrived[processed]; read && at <= now && !busy {
			busy, processorFree = true, now+f.Process
		}
		if started < f.Blocks && started-processed < count && now >= readerFree &&
			now%f.Rotation == time.Duration(order[started])%(f.Rotation/f.Read)*f.Read {
			readerFree = now + f.Read
			arrived[order[started]] = readerFree
			started++
		}
	}
	return limit
}

func fastestOfAllOrders(f buffers.File, count int) time.Duration {
	best := time.Duration(math.MaxInt64) // The first order tried is the file's own, which ends.
	var extend func(order []int)
	extend = func(order []int) {
		if len(order) == f.Blocks {
			best = tickThrough(f, order, count, best)
		}
		missing := 0
		for slices.Contains(order, missing) {
			missing++
		}
		for block := range f.Blocks {
			if !slices.Contains(order, block) && len(order)-missing < count {
				extend(append(order, block))
			}
		}
	}
	extend(nil)
	return best
}

func TestBestOrderEqualsTheFastestOfAllOrders(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 7))
	gains := 0
	for i := range 400 {
		f := buffers.File{Read: time.Duration(1 + rng.IntN(4)), Process: time.Duration(1 + rng.IntN(9)), Blocks: 1 + rng.IntN(6)}
		f.Rotation = f.Read + time.Duration(rng.IntN(20))
		if i%4 > 0 { // Order matters where processing is a little slower than reading.
			f.Read += 3
			f.Process, f.Blocks = f.Read+time.Duration(1+rng.IntN(3)), 4+rng.IntN(4)
			f.Rotation = f.Read*time.Duration(2+rng.IntN(4)) + time.Duration(rng.IntN(3))
		}
		plan, least := modeltest.Must(f.Plan(t.Context(), 1, 2, 3, 4)), 0
		for _, point := range plan.Curve {
			got, want := modeltest.Must(f.BestOrder(t.Context(), point.Buffers)), fastestOfAllOrders(f, point.Buffers)
			if got.Completion != want || want < plan.Completion || tickThrough(f, got.Blocks, point.Buffers, want+1) != want {
				t.Fatalf("%+v with %d buffers: got %+v, want %d", f, point.Buffers, got, want)
			}
			if want < point.Completion {
				gains++
			}
			if want == plan.Completion && least == 0 {
				least = point.Buffers
			}
		}
		if got := modeltest.Must(f.LeastBuffersInAnyOrder(plan)); least > 0 && got != least {
			t.Fatalf("%+v: got %d buffers, want %d", f, got, least)
		}
	}
	if gains < 10 {
		t.Errorf("another order gained only %d times", gains)
	}
}

func TestBestOrderOfThePapersExample(t *testing.T) {
	f := buffers.File{Read: 10, Process: 11, Rotation: 32, Blocks: 4}
	if got := modeltest.Must(f.BestOrder(t.Context(), 2)); got.Completion != 84 || !slices.Equal(got.Blocks, []int{0, 1, 3, 2}) {
		t.Errorf("got %+v", got)
	}
	modeltest.WantCancel(t, func(ctx context.Context) error { return modeltest.Err(f.BestOrder(ctx, 2)) })
	f.TracksPerCylinder = 1
	modeltest.WantInvalid(t, modeltest.Err(f.BestOrder(t.Context(), 2)), "tracks_per_cylinder")
}
