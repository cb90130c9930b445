package counts

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
)

// fuse is a context that ends once it has been asked a given number of times.
type fuse struct {
	context.Context
	left int
}

func (f *fuse) Err() error {
	if f.left--; f.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestAStopAtAnyLookAtTheContextClaimsOnlyWhatHolds(t *testing.T) {
	for seed := range 36 {
		rng := rand.New(rand.NewPCG(uint64(seed), 9))
		p, tuned, opts := prefetchtest.Problem(t, shapedInstance(rng, seed)), randomTuning(rng), Options{InFlight: 1}
		want := solve(t, p, opts, wholeIn(0))
		last := len(want.Started) - 1
		for looks := 0; ; looks += 1 + looks/8 {
			ctx := &fuse{t.Context(), looks}
			s := solver{program: newProgram(ctx, p, opts), opts: opts, tuning: tuned}
			got := s.solve()
			if got.Value > want.Value || got.Optimal && got.Value != want.Value || got.Started != nil && !got.Optimal ||
				got.Fewest && got.Started[last] != want.Started[last] || ctx.left >= 0 && !got.Fewest {
				t.Fatalf("seed %d, %d looks: value %d (optimal: %v, fewest: %v), but the optimum is %d",
					seed, looks, got.Value, got.Optimal, got.Fewest, want.Value)
			}
			if ctx.left >= 0 {
				break
			}
		}
	}
}
