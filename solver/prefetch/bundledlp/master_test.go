package bundledlp

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/lp"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// compareWithFull checks that generating reaches the value of the LP with every bundle, and that no round's bound passes
// it. It returns the number of rounds.
func compareWithFull(t *testing.T, in prefetch.Instance, z int) int64 {
	t.Helper()
	p, opts := prefetchtest.Problem(t, in), Options{BundleSize: &z, Window: len(in.Requests)}
	s, err := newSearch(p, opts)
	if err != nil {
		t.Fatal(err)
	}
	path, err := lp.FindCLP("")
	if err != nil {
		t.Fatal(err)
	}
	s.engine = lp.CLP{Path: path, MemoryCap: 4 << 30}
	listed, err := Build(t.Context(), p, opts)
	if err != nil {
		t.Fatal(err)
	}
	full, err := s.engine.Solve(t.Context(), listed.full.Model)
	if err != nil {
		t.Fatal(err)
	}
	m := s.newMaster(p, s.disks, 0)
	err = m.generate(t.Context(), 0, func(p *pricer, ratio float64) error { return m.prove(t.Context(), p, ratio) })
	if err != nil {
		t.Fatal(err)
	}
	// The bound is the best of all rounds, so it is too high if any of them was.
	if !m.finished || math.Abs(m.solution.Cost-full.Cost) > 1e-4 || m.bound > full.Cost+1e-6 || m.bound < full.Cost-1e-3 {
		t.Fatalf("%+v, z = %d: the full LP costs %v, and the generated one %v with a bound of %v", in, z, full.Cost, m.solution.Cost, m.bound)
	}
	return m.rounds
}

func compareOnRandom(t *testing.T, seed uint64, count int) {
	t.Helper()
	rng, several := rand.New(rand.NewPCG(seed, 0)), 0
	for i := range count {
		z := []int{2, 3, 2, 4, 2, 1}[i%6]
		size := prefetch.Size{
			Requests: []int{40, 24, 12, 7}[z-1], Blocks: 8 + rng.IntN(8), CacheSize: 2 + rng.Int64N(5),
			FetchTime: 1 + rng.Int64N([]int64{30, 6, 3, 2}[z-1]), DiskCount: z + rng.IntN(2),
		}
		if compareWithFull(t, prefetchtest.Skewed(rng, size), z) > 1 {
			several++
		}
	}
	if several < count/4 {
		t.Errorf("only %d of %d instances had a bundle generated", several, count)
	}
}

func TestGeneratedAndFullLPsAreEqual(t *testing.T) { compareOnRandom(t, 1, 12) }

func TestGeneratedAndFullLPsAreEqualAtLength(t *testing.T) {
	testenv.Long(t)
	compareOnRandom(t, 2, 120)
	for _, c := range prefetchtest.SmallCases(t) {
		for z := 2; z <= min(c.Instance.DiskCount, 3); z++ {
			compareWithFull(t, c.Instance, z)
		}
	}
}

// Under prices that favour short fetches, as a solution's do, no bundle at all beats the best that the program finds.
func TestPricingFindsTheCheapestBundle(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for i := range 150 {
		disks := 1 + i%4
		n, fetchTime := 1+rng.IntN(10), 1+rng.Int64N([]int64{9, 9, 5, 3}[disks-1])
		p := prefetchtest.Problem(t, prefetch.Instance{Requests: make([]int64, n), CacheSize: 1, FetchTime: fetchTime})
		prices := &pricer{model: newModel(p, round.UsedDisks(p), 1)}
		for range disks {
			atStart, atEnd := make([]float64, n), make([]float64, n+1)
			for a := 1; a < n; a++ {
				atStart[a] = atStart[a-1] - 2*rng.Float64()
			}
			for b := 1; b <= n; b++ { // An end never costs less than an earlier one, and a hidden fetch never gains.
				if atEnd[b] = -atStart[b-1] - float64(fetchTime)*rng.Float64(); b > 1 {
					atEnd[b] = max(atEnd[b], atEnd[b-1])
				}
				if a := b - int(fetchTime) - 1; a >= 0 {
					atEnd[b] = max(atEnd[b], -atStart[a])
				}
			}
			prices.atStart, prices.atEnd = append(prices.atStart, atStart), append(prices.atEnd, atEnd)
		}
		// A bundle that splits may gain more than either part, but never a greater share of its cost.
		ratio := func(b bundle, offset int) (worth float64) {
			for _, i := range b {
				worth -= prices.atStart[i.disk][offset+i.start] + prices.atEnd[i.disk][offset+i.end]
			}
			return worth / max(float64(b.stall(fetchTime)), 1)
		}
		var best float64
		shapes{disks, n, fetchTime, func(b bundle) bool {
			for offset := range n - b.end() + 1 {
				best = max(best, ratio(b, offset))
			}
			return true
		}}.list()
		var found float64
		groups := []group{{0, disks, newChains(disks, n, fetchTime, maxLinks)}}
		err := prices.each(t.Context(), groups, best-1e-9, func(g group, start int) {
			for links, k := g.chains.from(0), 0; k < len(links); k++ {
				if prices.cost(start, &links[k]) < 0 {
					b := prices.cheapest(start, &links[k])
					if found = max(found, ratio(b, 0)); !isChain(b, int(fetchTime)) {
						t.Fatalf("F = %d: %v is no bundle", fetchTime, b)
					}
				}
			}
		})
		if err != nil || math.Abs(found-best) > 1e-6 {
			t.Fatalf("n = %d, F = %d, %d disks: the best bundle is worth %v of its cost, and the best found %v; %v", n, fetchTime, disks, best, found, err)
		}
	}
}
