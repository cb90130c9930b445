package bundledlp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/belady"
	"github.com/ioplan/ioplan/solver/prefetch/bundledlp"
)

// solve fails, and does not skip, where CLP is missing.
func solve(tb testing.TB, in prefetch.Instance, opts bundledlp.Options) *bundledlp.Result {
	tb.Helper()
	r, err := bundledlp.Solve(tb.Context(), prefetchtest.Problem(tb, in), opts)
	if err != nil {
		in.Requests = in.Requests[:min(len(in.Requests), 100)]
		tb.Fatalf("%+v: %v", in, err)
	}
	return r
}

func cpp(tb testing.TB, n int, cacheSize, fetchTime int64, disks int) prefetch.Instance {
	tb.Helper()
	requests := prefetchtest.Trace(tb, "cpp.trace.gz")
	return prefetch.Instance{Requests: requests[:min(n, len(requests))], CacheSize: cacheSize, FetchTime: fetchTime, DiskCount: disks}
}

// checkGuarantee holds the solver to the paper's factor on an instance whose optimum is known.
func checkGuarantee(t *testing.T, in prefetch.Instance, z int, optimum int64) {
	t.Helper()
	d := in.DiskCount
	factor := min(float64(d), 2*math.Ceil(float64(d)/float64(z)))
	if d == 2 && z == 2 {
		factor = 1.5
	}
	r := solve(t, in, bundledlp.Options{BundleSize: &z})
	if limit := factor * float64(optimum); float64(r.Stall) > limit || r.Value > limit+1e-3 || r.Bound.Stall > optimum ||
		r.ExtraSlots >= d || r.PromisedFactor != factor || r.ProvedFactor != factor || d == 1 && !r.Optimal() {
		t.Fatalf("%+v has optimum %d; z = %d gives %+v", in, optimum, z, r)
	}
}

func checkReference(t *testing.T, stride, largestBundle int) {
	t.Helper()
	for i, c := range prefetchtest.SmallCases(t) {
		for z := 1; i%stride == 0 && z <= min(c.Instance.DiskCount, largestBundle); z++ {
			checkGuarantee(t, c.Instance, z, c.OptimalStall)
		}
	}
}

func TestSomeReferenceCases(t *testing.T) { checkReference(t, 5, 2) }

func TestEveryReferenceCase(t *testing.T) {
	testenv.Long(t)
	checkReference(t, 1, 3)
}

func checkRandom(t *testing.T, seed uint64, count int) {
	t.Helper()
	rng := rand.New(rand.NewPCG(seed, 0))
	for i := range count {
		in := prefetchtest.Random(rng, 1+i%5)
		z := 1 + rng.IntN(min(in.DiskCount, 4))
		in.FetchTime = min(in.FetchTime, []int64{6, 6, 3, 2}[z-1])
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		checkGuarantee(t, in, z, optimum)
	}
}

func TestAgainstExhaustiveSearch(t *testing.T) { checkRandom(t, 1, 50) }

func TestAgainstExhaustiveSearchAtLength(t *testing.T) {
	testenv.Long(t)
	checkRandom(t, 2, 2000)
}

func TestLPValues(t *testing.T) {
	for i, row := range []struct {
		n                    int
		cacheSize, fetchTime int64
		disks, z             int
		bundles              int64
		value                float64
	}{
		{300, 20, 4, 2, 2, 31_110, 179.375},
		{1000, 20, 4, 4, 1, 19_960, 10},
		{2000, 50, 8, 1, 1, 17_964, 3863},
		{1000, 20, 4, 2, 2, 104_610, 529.389},
		{100, 20, 4, 3, 3, 310_564, 22},
	} {
		t.Run(fmt.Sprintf("n=%d,D=%d,z=%d", row.n, row.disks, row.z), func(t *testing.T) {
			if i > 1 {
				testenv.Long(t)
			}
			r := solve(t, cpp(t, row.n, row.cacheSize, row.fetchTime, row.disks), bundledlp.Options{BundleSize: &row.z})
			if r.Bundles != row.bundles || math.Abs(r.Value-row.value) > 1e-3 || r.ProvedFactor == 0 {
				t.Errorf("got %d bundles, value %v and factor %v; want %+v", r.Bundles, r.Value, r.ProvedFactor, row)
			}
		})
	}
}

func randomTrace(n, blocks, disks int) prefetch.Instance {
	rng := rand.New(rand.NewPCG(3, 0))
	in := prefetch.Instance{Requests: make([]int64, n), CacheSize: int64(blocks / 3), FetchTime: 3, DiskCount: disks}
	for i := range in.Requests {
		in.Requests[i] = int64(rng.IntN(1 + rng.IntN(blocks)))
	}
	return in
}

func TestWithoutExtraSlotsAFactorIsCheckedOrNotClaimed(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 0))
	for range 20 {
		in := prefetchtest.Random(rng, 2)
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		r := solve(t, in, bundledlp.Options{ForbidExtraSlots: true})
		if r.ExtraSlots != 0 || r.Stall < optimum || r.Bound.Stall > optimum ||
			(r.ProvedFactor == 1.5) != (float64(r.Stall) <= 1.5*float64(r.Bound.Stall)) {
			t.Fatalf("%+v has optimum %d, got %+v", in, optimum, r)
		}
	}
}

// needsADive finds an instance whose factor, within the cache size, only a dive confirms. Which those are depends on
// the vertex that CLP returns.
func needsADive(t *testing.T) prefetch.Instance {
	t.Helper()
	for seed := range uint64(3000) {
		in := prefetchtest.Random(rand.New(rand.NewPCG(1585+seed, 0)), 2)
		if r := solve(t, in, bundledlp.Options{ForbidExtraSlots: true}); r.Dives > 0 && r.ProvedFactor > 0 {
			return in
		}
	}
	t.Fatal("no dive confirmed a factor")
	return prefetch.Instance{}
}

func TestDiveConfirmsWhatRoundingMisses(t *testing.T) {
	var stalls []int64
	opts := bundledlp.Options{ForbidExtraSlots: true}
	opts.OnProgress = func(p prefetch.Progress) {
		if p.HasSchedule {
			stalls = append(stalls, p.Stall)
		}
	}
	if r := solve(t, needsADive(t), opts); r.Dives == 0 || r.ProvedFactor != 1.5 || r.Stall >= stalls[0] {
		t.Errorf("got %+v after stalls of %v", r, stalls)
	}
}

// hangsFrom returns options with a time limit, and with a CLP that hangs after the first report that passes a test.
func hangsFrom(t *testing.T, test func(prefetch.Progress) bool) bundledlp.Options {
	t.Helper()
	opts := bundledlp.Options{Program: filepath.Join(t.TempDir(), "clp")}
	if err := os.WriteFile(opts.Program, []byte("#!/bin/sh\n[ -d \"$0.hang\" ] && exec sleep 600\nexec clp \"$@\"\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	opts.TimeLimit = 4 * time.Second
	opts.OnProgress = func(p prefetch.Progress) {
		if test(p) {
			_ = os.Mkdir(opts.Program+".hang", 0o700)
		}
	}
	return opts
}

func TestTimeLimitInADiveKeepsTheSchedule(t *testing.T) {
	t.Parallel()
	opts := hangsFrom(t, func(p prefetch.Progress) bool { return p.Phase == "diving" })
	opts.ForbidExtraSlots = true
	if r := solve(t, needsADive(t), opts); r.StopReason != prefetch.TimeLimit || r.ProvedFactor != 0 || r.Method != "bundled-lp" {
		t.Errorf("got %+v", r)
	}
}

func TestWindowsCarryTheCache(t *testing.T) {
	for _, disks := range []int{1, 3} {
		in := randomTrace(200, 24, disks)
		in.InitialCache = []int64{3, 99, 1}
		whole := solve(t, in, bundledlp.Options{Window: 200})
		var done []float64
		opts := bundledlp.Options{Window: 80}
		opts.OnProgress = func(p prefetch.Progress) { done = append(done, p.Done) }
		r := solve(t, in, opts)
		if whole.Windows != 1 || whole.ProvedFactor == 0 || r.Windows != 3 || r.ProvedFactor != 0 || r.PromisedFactor != 0 || r.ExtraSlots >= disks {
			t.Errorf("%d disks: %d windows with factor %v, and %d with %v", disks, whole.Windows, whole.ProvedFactor, r.Windows, r.ProvedFactor)
		}
		// A cache that was dropped between windows would cost 8 fetches each time.
		if r.Stall > whole.Stall+2*in.FetchTime || fmt.Sprint(done) != "[0 0.3 0.6]" {
			t.Errorf("%d disks: windows stall %d against %d, with progress %v", disks, r.Stall, whole.Stall, done)
		}
	}
}

func TestShortWindows(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 0))
	for i := range 12 {
		in := prefetchtest.Random(rng, 1+i%3)
		optimum, _ := prefetchtest.Exhaustive(prefetchtest.Problem(t, in))
		r := solve(t, in, bundledlp.Options{Window: 1 + i/2, ForbidExtraSlots: true})
		if r.Stall < optimum || r.Bound.Stall > optimum || r.ExtraSlots != 0 {
			t.Errorf("%+v has optimum %d, got %+v", in, optimum, r)
		}
	}
}

func TestExtremeDimensions(t *testing.T) {
	for _, in := range []prefetch.Instance{
		{CacheSize: math.MaxInt64, FetchTime: 3},
		{CacheSize: 2, FetchTime: bundledlp.MaxFetchTime},
		{CacheSize: 2, FetchTime: bundledlp.MaxFetchTime, DiskCount: 2},
		{CacheSize: 2, FetchTime: 3, DiskCount: prefetch.MaxDisks},
		{CacheSize: 6, FetchTime: 3, DiskCount: 2, InitialCache: []int64{0, 1, 2, 3, 4, 99}},
	} {
		in.Requests = []int64{0, 1, 2, 0, 3, 1, 0, 2, 4, 3}
		if r := solve(t, in, bundledlp.Options{}); r.ProvedFactor == 0 || r.ExtraSlots > 4 {
			t.Errorf("%+v: got %+v", in, r)
		}
	}
}

func TestAnySizeIsSizedUpAndEndsWithinASmallWorkLimit(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 0))
	for i := range 40 {
		size := prefetchtest.Extreme(prefetchtest.RandomSize(rng, 3000), i%4)
		z := 1 + rng.IntN(min(size.DiskCount, 2))
		opts := bundledlp.Options{BundleSize: &z, Options: prefetch.Options{WorkLimit: 30 * time.Millisecond}}
		p := prefetchtest.Problem(t, prefetchtest.Skewed(rng, size))
		r, err := bundledlp.Solve(t.Context(), p, opts)
		if _, refused := errors.AsType[*solver.LimitError](err); !refused && (err != nil || r.ExtraSlots >= size.DiskCount) {
			t.Errorf("%+v, z = %d: got %v", size, z, err)
		}
		size.Requests = 250_000_000
		if bundledlp.Memory(size, opts) < 0 || bundledlp.Threads(size, opts) < 1 {
			t.Errorf("%+v, z = %d: the estimates overflow", size, z)
		}
	}
}

func TestFourDisksInABundleWithLongFetches(t *testing.T) {
	in := randomTrace(20, 12, 4)
	in.FetchTime = 8
	if r := solve(t, in, bundledlp.Options{BundleSize: new(4)}); r.Unfinished || r.ProvedFactor != 2 || r.Generated > r.Bundles/1000 {
		t.Errorf("got %+v", r)
	}
}

func TestExportHasEveryBundleAndTheSameValue(t *testing.T) {
	in := randomTrace(40, 12, 3)
	in.InitialCache = []int64{5, 77}
	var mps bytes.Buffer
	model, err := bundledlp.Build(t.Context(), prefetchtest.Problem(t, in), bundledlp.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := model.WriteMPS(&mps); err != nil {
		t.Fatal(err)
	}
	columns := map[string]bool{}
	for _, name := range regexp.MustCompile(`(?m)^ x\S+`).FindAllString(mps.String(), -1) {
		columns[name] = true
	}
	r := solve(t, in, bundledlp.Options{})
	// Disk 1 stalls 2 before request 6, which leaves nothing for disk 0 to add.
	if int64(len(columns)) != r.Bundles || !strings.Contains(mps.String(), " x_d1_4_6_d0_5_7 cost 2\n x_d1_4_6_d0_5_7 room_5 1\n") {
		t.Errorf("%d bundle columns, want %d with their names", len(columns), r.Bundles)
	}
	clp := exec.CommandContext(t.Context(), "clp", "-import", "stdin", "-dualSimplex")
	clp.Stdin = &mps
	out, err := clp.Output()
	match := regexp.MustCompile(`Optimal objective (\S+)`).FindSubmatch(out)
	if match == nil {
		t.Fatalf("%v: %s", err, out)
	}
	if value, _ := strconv.ParseFloat(string(match[1]), 64); math.Abs(value-r.Value) > 1e-4 {
		t.Errorf("the exported LP has value %v, and the solved one %v", value, r.Value)
	}
}

func TestRefusals(t *testing.T) {
	p := prefetchtest.Problem(t, randomTrace(30_000, 24, 2))
	for field, all := range map[string][]bundledlp.Options{
		"options.bundle_size": {{BundleSize: new(0)}, {BundleSize: new(-1)}, {BundleSize: new(3)}},
		"options.window":      {{Window: -1}},
	} {
		for _, opts := range all {
			_, err := bundledlp.Solve(t.Context(), p, opts)
			if e, ok := errors.AsType[*solver.InputError](err); !ok || e.Field != field {
				t.Errorf("%+v: got %v", opts, err)
			}
		}
	}
	_, err := bundledlp.Solve(t.Context(), p, bundledlp.Options{Window: 100, Program: "no-such-clp"})
	if _, ok := errors.AsType[*solver.MissingToolError](err); !ok || !strings.Contains(err.Error(), "coinor-clp") {
		t.Errorf("without CLP: got %v", err)
	}
}

func TestARefusalAdvisesOnlyWhatHelps(t *testing.T) {
	problem := func(n, disks int, fetchTime int64) *prefetch.Problem {
		in := randomTrace(n, 60, disks)
		in.FetchTime = fetchTime
		return prefetchtest.Problem(t, in)
	}
	export := func(p *prefetch.Problem, opts bundledlp.Options) error {
		_, err := bundledlp.CheckBuild(p, opts)
		return err
	}
	for name, c := range map[string]struct {
		check  func(*prefetch.Problem, bundledlp.Options) error
		p      *prefetch.Problem
		z      int
		window int
		advice string
	}{
		"a long window":       {bundledlp.Check, problem(30_000, 2, 3), 2, 30_000, "at most 25000 requests"},
		"a wide search":       {bundledlp.Check, problem(500, 40, 3), 40, 0, "lower z"},
		"a long fetch":        {bundledlp.Check, problem(10, 2, 2*bundledlp.MaxFetchTime), 2, 0, "another solver"},
		"a long export":       {export, problem(30_000, 2, 3), 2, 0, "--first"},
		"an export's bundles": {export, problem(300, 4, 4), 4, 0, "lower z"},
	} {
		err := c.check(c.p, bundledlp.Options{BundleSize: &c.z, Window: c.window})
		if _, ok := errors.AsType[*solver.LimitError](err); !ok || !strings.Contains(err.Error(), c.advice) {
			t.Errorf("%s: got %v", name, err)
		} else if helps := c.check(c.p, bundledlp.Options{BundleSize: new(1), Window: c.window}) == nil; helps != strings.Contains(err.Error(), "--bundle") {
			t.Errorf("%s: z = 1 helps: %v, but the advice is %v", name, helps, err)
		}
	}
	for _, opts := range []bundledlp.Options{{Window: 25_000}, {}} {
		if err := bundledlp.Check(problem(30_000, 2, 3), opts); err != nil {
			t.Errorf("following the advice with %+v: %v", opts, err)
		}
	}
}

func TestALimitBeforeAnyLPGivesTheSimpleRuleUnderItsOwnName(t *testing.T) {
	in := randomTrace(100, 24, 2)
	fewest := prefetchtest.Solve(t, belady.Solve, in)
	for reason, limit := range map[prefetch.StopReason]prefetch.Options{prefetch.TimeLimit: {TimeLimit: 1}, prefetch.WorkLimit: {WorkLimit: 1}} {
		for _, window := range []int{100, 20} {
			r := solve(t, in, bundledlp.Options{Options: limit, Window: window})
			if r.Method != "belady-evictions" || r.StopReason != reason || r.Unplanned != 100 || !r.Unfinished || r.ProvedFactor != 0 ||
				r.ExtraSlots != 0 || r.Fetches != fewest.Fetches || r.Stall > fewest.Stall {
				t.Errorf("window %d: got %+v", window, r)
			}
		}
	}
}

func TestTimeLimitKeepsTheFinishedWindows(t *testing.T) {
	t.Parallel()
	opts := hangsFrom(t, func(p prefetch.Progress) bool { return p.Done > 0 })
	opts.Window = 20
	if r := solve(t, randomTrace(100, 24, 2), opts); r.Method != "bundled-lp+belady-evictions" || r.StopReason != prefetch.TimeLimit || r.Unplanned != 85 {
		t.Errorf("got %+v", r)
	}
}

func TestALongTraceGetsWindowsUnasked(t *testing.T) {
	in, opts := randomTrace(30_000, 24, 2), bundledlp.Options{Options: prefetch.Options{WorkLimit: 300 * time.Millisecond}}
	r := solve(t, in, opts)
	if r.Windows < 2 || r.Unplanned == 30_000 || r.PromisedFactor != 0 || r.ProvedFactor != 0 || r.Bound.Stall == 0 {
		t.Errorf("got %d windows, %d requests unplanned, factor %v and bound %+v", r.Windows, r.Unplanned, r.ProvedFactor, r.Bound)
	}
	if long, short := prefetchtest.Problem(t, in), prefetchtest.Problem(t, randomTrace(50, 24, 2)); bundledlp.Threads(long.Size(), opts) < 2 || bundledlp.Threads(short.Size(), opts) != 1 {
		t.Error("only windows can use more than one thread")
	}
}

func TestAWorkLimitGivesOneResultWithAnyThreads(t *testing.T) {
	for _, limit := range []time.Duration{50, 150, 5000} {
		opts := bundledlp.Options{Options: prefetch.Options{WorkLimit: limit * time.Millisecond}, Window: 16}
		alone := solve(t, randomTrace(140, 24, 2), opts)
		opts.Threads = 3
		if r := solve(t, randomTrace(140, 24, 2), opts); !reflect.DeepEqual(r, alone) {
			t.Errorf("a limit of %v gives\n%+v and\n%+v", opts.WorkLimit, alone, r)
		}
		if stopped := alone.StopReason == prefetch.WorkLimit; stopped != (limit < 5000) || stopped != (alone.Unplanned > 0) {
			t.Errorf("a limit of %v stops by %v with %d requests unplanned", opts.WorkLimit, alone.StopReason, alone.Unplanned)
		}
	}
}

// The paper's only example is the sequence abcbc with F = 2, in its Figure 1.
func TestThePapersExample(t *testing.T) {
	for cacheSize, optimum := range map[int64]int64{1: 10, 2: 4, 3: 4} {
		r := solve(t, prefetch.Instance{Requests: []int64{'a', 'b', 'c', 'b', 'c'}, CacheSize: cacheSize, FetchTime: 2}, bundledlp.Options{})
		if !r.Optimal() || r.Stall != optimum || math.Abs(r.Value-float64(optimum)) > 1e-4 || r.Bundles != 12 {
			t.Errorf("k = %d: got %+v", cacheSize, r)
		}
	}
}

func TestCancel(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	opts := bundledlp.Options{Options: prefetch.Options{OnProgress: func(prefetch.Progress) { cancel() }}}
	if _, err := bundledlp.Solve(ctx, prefetchtest.Problem(t, randomTrace(100, 24, 2)), opts); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
