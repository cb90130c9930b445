package kamathflow_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/kamathflow"
)

func solve(tb testing.TB, in prefetch.Instance, opts kamathflow.Options) *kamathflow.Result {
	tb.Helper()
	r, err := kamathflow.Solve(tb.Context(), prefetchtest.Problem(tb, in), opts)
	if err != nil {
		tb.Fatalf("%+v: %v", in, err)
	}
	return r
}

// checkGuarantee holds the solver to Theorems 5 and 6 on an instance whose optimum is known.
func checkGuarantee(t *testing.T, in prefetch.Instance, optimum int64) {
	t.Helper()
	d := int64(in.DiskCount)
	for _, epsilon := range []float64{0, 0.001} {
		r := solve(t, in, kamathflow.Options{Epsilon: &epsilon})
		if r.Stall > d*optimum || r.Bound.Stall > optimum || int64(r.ExtraSlots) >= d || r.ProvedFactor != float64(d) ||
			r.StopReason == prefetch.TimeLimit || d == 1 && !r.Optimal() {
			t.Fatalf("%+v has optimum %d, got %+v", in, optimum, r)
		}
		checkVerdict(t, r, epsilon)
		if want := int64(math.Ceil(r.Flow.DualValue / float64(d))); r.Bound.Stall < want || (r.Bound.Stall == want) != (r.Bound.Source == "flow-dual") {
			t.Fatalf("%+v: bound %d, but the dual value over D is %d", in, r.Bound.Stall, want)
		}
	}
	r := solve(t, in, kamathflow.Options{ForbidExtraSlots: true})
	if r.ExtraSlots != 0 || r.Stall < optimum || r.Bound.Stall > optimum || r.ProvedFactor != 0 && r.Stall > d*optimum {
		t.Fatalf("%+v has optimum %d; without extra slots got %+v", in, optimum, r)
	}
}

// checkVerdict holds a result to what its stop reason and its fields say.
func checkVerdict(t *testing.T, r *kamathflow.Result, epsilon float64) {
	t.Helper()
	near := float64(r.Stall) <= (1+epsilon)*float64(r.Bound.Stall)
	ended := r.StopReason == prefetch.Completed || r.StopReason == prefetch.Tolerance
	if r.StopReason == prefetch.Tolerance && !near || ended != r.Flow.Converged || r.Stall > r.Flow.RoundedStall ||
		r.Flow.Converged && float64(r.Flow.RoundedCost) > (1+epsilon)*math.Ceil(r.Flow.DualValue) {
		t.Fatalf("stall %d and bound %+v, stop reason %v, %+v", r.Stall, r.Bound, r.StopReason, r.Flow)
	}
}

func TestReferenceCases(t *testing.T) {
	for _, c := range prefetchtest.SmallCases(t) {
		checkGuarantee(t, c.Instance, c.OptimalStall)
	}
}

func checkRandom(t *testing.T, seed uint64, count int) {
	t.Helper()
	rng := rand.New(rand.NewPCG(seed, 0))
	for i := range count {
		in := prefetchtest.Random(rng, 1+i%4)
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		checkGuarantee(t, in, optimum)
	}
}

func TestAgainstExhaustiveSearch(t *testing.T) { checkRandom(t, 1, 400) }

func TestAgainstExhaustiveSearchAtLength(t *testing.T) {
	testenv.Long(t)
	checkRandom(t, 2, 10_000)
}

func TestPublicTraces(t *testing.T) {
	for i, row := range prefetchtest.Rows(t, "prefetch_single.tsv") {
		if row.Values["requests"] > 120_000 {
			continue
		}
		t.Run(row.Name(), func(t *testing.T) {
			if i != 1 {
				testenv.Long(t)
			}
			r := solve(t, row.Instance(t), kamathflow.Options{Options: prefetch.Options{TimeLimit: time.Hour}})
			optimum := row.Values["optimal_stall"]
			if r.Bound.Stall > optimum || r.Stall < optimum || float64(r.Stall) > 1.01*float64(r.Bound.Stall) {
				t.Errorf("stall %d and bound %d, around an optimum of %d", r.Stall, r.Bound.Stall, optimum)
			}
			t.Logf("%+v", r.Flow)
		})
	}
}

func randomTrace(n, blocks, disks int) prefetch.Instance {
	rng := rand.New(rand.NewPCG(3, 0))
	in := prefetch.Instance{Requests: make([]int64, n), CacheSize: int64(blocks / 4), FetchTime: 6, DiskCount: disks}
	for i := range in.Requests {
		in.Requests[i] = int64(rng.IntN(1 + rng.IntN(blocks)))
	}
	return in
}

func TestEpsilonIsMetAndProgressShowsTheWay(t *testing.T) {
	for _, disks := range []int{1, 3} {
		var flows []kamathflow.Flow
		var reports []prefetch.Progress
		opts := kamathflow.Options{Epsilon: new(0.05), OnFlow: func(f kamathflow.Flow) { flows = append(flows, f) }}
		opts.OnProgress = func(p prefetch.Progress) { reports = append(reports, p) }
		r := solve(t, randomTrace(1000, 60, disks), opts)
		if float64(r.Flow.RoundedCost) > 1.05*math.Ceil(r.Flow.DualValue) || r.Stall > r.Flow.RoundedCost {
			t.Errorf("%d disks: stopped at %+v with stall %d", disks, r.Flow, r.Stall)
		}
		if len(flows) < 2 || len(flows) != len(reports) || flows[len(flows)-1] != r.Flow || r.Iterations != r.Flow.Passes {
			t.Fatalf("%d disks: %d flows and %d reports for %+v", disks, len(flows), len(reports), r.Flow)
		}
		for i, p := range reports[1:] {
			if p.Stall > reports[i].Stall || p.LowerBound < reports[i].LowerBound || flows[i+1].Passes <= flows[i].Passes {
				t.Errorf("%d disks: %+v follows %+v", disks, p, reports[i])
			}
		}
	}
}

func TestTimeLimitRoundsTheFlowAsItStands(t *testing.T) {
	r := solve(t, randomTrace(5000, 200, 2), kamathflow.Options{Options: prefetch.Options{TimeLimit: time.Nanosecond}})
	if r.StopReason != prefetch.TimeLimit || r.Flow.Passes != 0 || r.Flow.Converged || r.Method != "kamath-flow" {
		t.Errorf("got %v, %+v, factor %v", r.StopReason, r.Flow, r.ProvedFactor)
	}
}

func TestAConvergedFlowDoesNotClaimThatTheStallIsNearTheBound(t *testing.T) {
	in := randomTrace(1000, 60, 4)
	in.CacheSize = 8
	r := solve(t, in, kamathflow.Options{ForbidExtraSlots: true})
	if checkVerdict(t, r, kamathflow.DefaultEpsilon); r.StopReason != prefetch.Completed || float64(r.Stall) < 1.05*float64(r.Bound.Stall) {
		t.Errorf("stall %d, bound %d and stop reason %v", r.Stall, r.Bound.Stall, r.StopReason)
	}
	if r.Stall >= r.Flow.RoundedStall {
		t.Errorf("the best timing stalls %d, and the rounding's own %d", r.Stall, r.Flow.RoundedStall)
	}
}

func TestEveryStopHasAValidBoundNoLowerThanTheColdMisses(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 0))
	for i := range 600 {
		in := prefetchtest.Random(rng, 1+i%4)
		p := prefetchtest.Problem(t, in)
		optimum, _ := prefetchtest.Exhaustive(p)
		r := solve(t, in, kamathflow.Options{Options: prefetch.Options{WorkLimit: time.Duration(1 + rng.IntN(200_000))}})
		checkVerdict(t, r, kamathflow.DefaultEpsilon)
		if r.Bound.Stall > optimum || r.Bound.Stall < prefetch.ColdBound(p).Stall || r.StopReason == prefetch.TimeLimit {
			t.Fatalf("%+v has optimum %d, got %+v", in, optimum, r)
		}
	}
}

func TestAWorkLimitGivesOneResult(t *testing.T) {
	opts := kamathflow.Options{Options: prefetch.Options{WorkLimit: 50 * time.Millisecond}, Epsilon: new(0.0)}
	first := solve(t, randomTrace(5000, 200, 3), opts)
	opts.Threads = 4
	if r := solve(t, randomTrace(5000, 200, 3), opts); !reflect.DeepEqual(r, first) || r.StopReason != prefetch.WorkLimit || r.Flow.Passes == 0 {
		t.Errorf("got %+v with stop reason %v, after %+v", r.Flow, r.StopReason, first.Flow)
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	reports := 0
	opts := kamathflow.Options{OnFlow: func(kamathflow.Flow) { reports++; cancel() }}
	_, err := kamathflow.Solve(ctx, prefetchtest.Problem(t, randomTrace(5000, 200, 1)), opts)
	if !errors.Is(err, context.Canceled) || reports != 1 {
		t.Errorf("got %v after %d reports", err, reports)
	}
}

func TestExtremeDimensions(t *testing.T) {
	requests := []int64{0, 1, 2, 0, 3, 1, 0, 2, 4, 3}
	for _, in := range []prefetch.Instance{
		{CacheSize: math.MaxInt64, FetchTime: 3},
		{CacheSize: 2, FetchTime: 1_000_000},
		{CacheSize: 2, FetchTime: prefetch.MaxTime/11 - 1},
		{CacheSize: 2, FetchTime: 3, DiskCount: prefetch.MaxDisks},
		{CacheSize: 6, FetchTime: 3, DiskCount: 2, InitialCache: []int64{0, 1, 2, 3, 4, 99}},
	} {
		in.Requests = requests
		r := solve(t, in, kamathflow.Options{})
		if r.StopReason == prefetch.TimeLimit || r.ExtraSlots > 4 {
			t.Errorf("%+v: got %+v", in, r)
		}
	}
}

func TestRefusals(t *testing.T) {
	p := prefetchtest.Problem(t, randomTrace(10, 8, 1))
	for _, epsilon := range []float64{-0.1, math.NaN(), math.Inf(1), math.Inf(-1)} {
		_, err := kamathflow.Solve(t.Context(), p, kamathflow.Options{Epsilon: &epsilon})
		if e, ok := errors.AsType[*solver.InputError](err); !ok || e.Field != "options.epsilon" {
			t.Errorf("epsilon %v: got %v", epsilon, err)
		}
	}
	p = prefetchtest.Problem(t, randomTrace(30_000, 100_000, prefetch.MaxDisks))
	_, err := kamathflow.Solve(t.Context(), p, kamathflow.Options{})
	if _, ok := errors.AsType[*solver.LimitError](err); !ok {
		t.Errorf("a huge network: got %v", err)
	}
}
