package counts

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver/prefetch"
)

func randomInstance(rng *rand.Rand, requests, blocks int) prefetch.Instance {
	blocks = 1 + rng.IntN(blocks)
	in := prefetch.Instance{
		Requests:  prefetchtest.Phases(rng, 1+rng.IntN(requests), blocks),
		CacheSize: 1 + rng.Int64N(int64(blocks+2)), FetchTime: 1 + rng.Int64N(2<<rng.IntN(9)),
	}
	if rng.IntN(2) == 0 {
		for _, id := range rng.Perm(2*blocks + 2)[:1+rng.Int64N(in.CacheSize)] {
			in.InitialCache = append(in.InitialCache, int64(id))
		}
	}
	return in
}

// solve takes stages of the given length, since no small problem would get more than one.
func solve(t *testing.T, p *prefetch.Problem, inFlight int, stage int32) *Program {
	t.Helper()
	program := New(t.Context(), p, inFlight)
	for program.Solved() < len(p.Requests()) {
		program.length = stage
		before := program.Value()
		if !program.Advance() || program.Value() < before {
			t.Fatalf("stopped, or fell from %d to %d", before, program.Value())
		}
	}
	program.Minimize()
	return program
}

func checkAgainstPlain(t *testing.T, instances, requests, blocks int) {
	for seed := range instances {
		rng := rand.New(rand.NewPCG(uint64(seed), uint64(requests)))
		in, inFlight := randomInstance(rng, requests, blocks), 1+rng.IntN(2)*rng.IntN(8)
		p := prefetchtest.Problem(t, in)
		value, fetches := solvePlain(p, inFlight)
		for _, stage := range []int32{1 + rng.Int32N(4), 1 + rng.Int32N(100), int32(requests)} {
			program := solve(t, p, inFlight, stage)
			if got := program.Started(len(in.Requests) - 1); program.Value() != value || int64(got) != fetches {
				t.Fatalf("seed %d, %d in flight, stages of %d: value %d with %d fetches, want %d with %d",
					seed, inFlight, stage, program.Value(), got, value, fetches)
			}
		}
	}
}

func TestEqualsPlainSolver(t *testing.T) {
	checkAgainstPlain(t, 1500, 40, 8)
	checkAgainstPlain(t, 200, 300, 20)
}

func TestEqualsPlainSolverAtLength(t *testing.T) {
	testenv.Long(t)
	checkAgainstPlain(t, 3000, 300, 30)
	checkAgainstPlain(t, 100, 1000, 60)
}

func TestValueOfAPrefixIsItsOptimum(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 20 {
		in, inFlight := randomInstance(rng, 6000, 2<<rng.IntN(10)), 1+rng.IntN(3)
		all := in.Requests
		program := New(t.Context(), prefetchtest.Problem(t, in), inFlight)
		for program.Solved() < len(all) {
			for before := program.Solved(); program.Solved() == before; {
				program.length = int32(len(all)/3 + 1)
				program.Advance()
			}
			in.Requests = all[:program.Solved()]
			if want := solve(t, prefetchtest.Problem(t, in), inFlight, int32(len(all))).Value(); program.Value() != want {
				t.Fatalf("k = %d, F = %d: value %d, want %d", in.CacheSize, in.FetchTime, program.Value(), want)
			}
		}
	}
}

func TestExampleOfThePackageComment(t *testing.T) {
	p := prefetchtest.Problem(t, prefetch.Instance{Requests: []int64{'a', 'b', 'c', 'a'}, CacheSize: 2, FetchTime: 2})
	program := solve(t, p, 1, 4)
	started := [...]int{program.Started(0), program.Started(1), program.Started(2), program.Started(3)}
	if program.Value() != 5 || started != [...]int{2, 2, 3, 3} {
		t.Errorf("value %d with S = %v", program.Value(), started)
	}
}
