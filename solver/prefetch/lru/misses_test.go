package lru

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
)

func TestMissesGiveTheReplayedCost(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		in := prefetchtest.Random(rng, 1+rng.IntN(4))
		misses, err := Misses(t.Context(), prefetchtest.Problem(t, in))
		if r := prefetchtest.Solve(t, Solve, in); err != nil || misses != int64(r.Fetches) || misses*in.FetchTime != r.Stall {
			t.Fatalf("%+v: %d misses (%v), but %+v", in, misses, err, r.Cost)
		}
	}
}
