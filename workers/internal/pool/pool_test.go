package pool

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/ioplan/ioplan/internal/rpcerr"
	"github.com/ioplan/ioplan/solver"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newPool(workers, queue int, memory int64) *Pool {
	return New(workers, queue, memory, slog.New(slog.DiscardHandler))
}

func planWork(p *Pool, w Work) (*Task, error) {
	return p.Plan(false, func(*Task) (Work, error) { return w, nil })
}

func doWork(ctx context.Context, p *Pool, w Work) error {
	task, err := planWork(p, w)
	if err != nil {
		return err
	}
	defer task.Close()
	_, err = task.Run(ctx, nil)
	return err
}

// sleeper is work that takes a second of the test's fake clock.
func sleeper(memory int64, began func(Turn)) Work {
	return Work{Memory: memory, Run: func(ctx context.Context, t Turn) (*Output, error) {
		began(t)
		select {
		case <-time.After(time.Second):
			return &Output{}, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}}
}

func wantIdle(t *testing.T, p *Pool) {
	t.Helper()
	if l := p.Load(); l.BusyWorkers != 0 || l.Problems != 0 || l.ReservedMemory != 0 {
		t.Errorf("the pool is left with %+v", l)
	}
}

func TestPoolKeepsWithinWorkersAndMemory(t *testing.T) {
	for name, c := range map[string]struct {
		memory int64
		want   time.Duration
	}{"three workers": {1, 4 * time.Second}, "memory for two": {1400, 6 * time.Second}} {
		synctest.Test(t, func(t *testing.T) {
			p, began := newPool(3, 256, 4000), time.Now()
			var callers sync.WaitGroup
			for range 12 {
				callers.Go(func() {
					if err := doWork(t.Context(), p, sleeper(c.memory, func(Turn) {})); err != nil {
						t.Error(err)
					}
				})
			}
			callers.Wait()
			if took := time.Since(began); took != c.want {
				t.Errorf("%s: twelve problems took %v of the fake clock, want %v", name, took, c.want)
			}
			wantIdle(t, p)
		})
	}
}

func TestSmallProblemsNeverStarveALargeOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(4, 256, 4000)
		var callers sync.WaitGroup
		waited := time.Hour
		for i := range 100 { // These overlap, so the memory is never all free by chance.
			callers.Go(func() { _ = doWork(t.Context(), p, sleeper(10, func(Turn) {})) })
			time.Sleep(400 * time.Millisecond)
			if i == 5 {
				callers.Go(func() { _ = doWork(t.Context(), p, sleeper(2995, func(t Turn) { waited = t.QueueTime })) })
				synctest.Wait()
			}
		}
		callers.Wait()
		if waited > time.Second {
			t.Errorf("the large problem waited %v of the fake clock", waited)
		}
		wantIdle(t, p)
	})
}

func TestPoolRefusesAtOnce(t *testing.T) {
	p := newPool(1, 1, 4000)
	if _, err := planWork(p, Work{Memory: 3001}); !errors.As(err, new(*solver.LimitError)) {
		t.Errorf("a problem that can never fit: %v", err)
	}
	var tasks []*Task
	for range 2 {
		task, err := planWork(p, Work{})
		if err != nil {
			t.Fatal(err)
		}
		tasks = append(tasks, task)
	}
	if _, err := planWork(p, Work{}); !rpcerr.Is(err, rpcerr.QueueFull) {
		t.Errorf("a full queue: %v", err)
	}
	if err := tasks[0].Hold(900); err != nil {
		t.Error(err)
	}
	if err := tasks[1].Hold(200); !rpcerr.Is(err, rpcerr.QueueFull) {
		t.Errorf("full input memory: %v", err)
	}
	for _, task := range tasks {
		task.Close()
		task.Close()
	}
	wantIdle(t, p)
}

func TestCheckGivesABudgetThatIsEnough(t *testing.T) {
	w := sleeper(1_000_001, func(Turn) {})
	task, err := newPool(2, 256, 4000).Plan(true, func(*Task) (Work, error) { return w, nil })
	if err != nil {
		t.Fatal(err)
	}
	defer task.Close()
	need, _ := task.Needs()
	synctest.Test(t, func(t *testing.T) {
		if err := doWork(t.Context(), newPool(2, 256, need), w); err != nil {
			t.Error(err)
		}
		if err := doWork(t.Context(), newPool(2, 256, need-1), w); err == nil {
			t.Error("a smaller budget is accepted too")
		}
	})
}

func TestPanicFailsOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(1, 256, 4000)
		if err := doWork(t.Context(), p, sleeper(5, func(Turn) { panic("broken") })); err == nil || !strings.Contains(err.Error(), "broken") {
			t.Errorf("got %v", err)
		}
		if err := doWork(t.Context(), p, sleeper(5, func(Turn) {})); err != nil {
			t.Errorf("the next call: %v", err)
		}
		wantIdle(t, p)
	})
}

func TestDeadlineEndsRunningAndWaitingWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(1, 256, 4000)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		var callers sync.WaitGroup
		for range 3 { // One runs, one waits for the worker, and one waits for memory.
			callers.Go(func() {
				if err := doWork(ctx, p, sleeper(1400, func(Turn) {})); !errors.Is(err, context.DeadlineExceeded) {
					t.Errorf("got %v", err)
				}
			})
		}
		callers.Wait()
		wantIdle(t, p)
	})
}

func TestExtraThreadsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(3, 256, 4000)
		threads := make(chan int, 2)
		var callers sync.WaitGroup
		for _, want := range []int{2, 1} {
			w := sleeper(0, func(t Turn) { threads <- t.Threads })
			w.MaxThreads = 2
			callers.Go(func() { _ = doWork(t.Context(), p, w) })
			if got := <-threads; got != want {
				t.Errorf("got %d threads, want %d", got, want)
			}
		}
		if busy := p.Load().BusyWorkers; busy != 3 {
			t.Errorf("%d workers are busy", busy)
		}
		callers.Wait()
	})
}
