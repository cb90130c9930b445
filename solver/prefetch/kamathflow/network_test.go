package kamathflow

import (
	"reflect"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/prefetchtest"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// The paper's Figure 1 is the network for the sequence abcbc with F = 2. The costs here follow its section 2.1.
func TestThePapersExample(t *testing.T) {
	in := prefetch.Instance{Requests: []int64{'a', 'b', 'c', 'b', 'c'}, CacheSize: 2, FetchTime: 2}
	p := prefetchtest.Problem(t, in)
	g, err := newNetwork(t.Context(), p, round.UsedDisks(p))
	if err != nil {
		t.Fatal(err)
	}
	// For each source, the cost of the edge to each request at which a fetch may start, counted from 1. 0 is staying cached.
	want := []map[int]float64{{1: 2}, {1: 1, 2: 2}, {1: 0, 2: 1, 3: 2}, {0: 0, 3: 1, 4: 2}, {0: 0, 4: 1, 5: 2}}
	for i, costs := range want {
		got := map[int]float64{}
		if g.gap[i] != cold {
			got[0] = g.route(i, stay).stall
		}
		for j := max(g.gap[i], 0); int(j) <= i; j++ {
			got[int(j)+1] = g.route(i, j).stall
		}
		if !reflect.DeepEqual(got, costs) {
			t.Errorf("commodity %d has the edges %v, want %v", i+1, got, costs)
		}
	}
	// The three first requests stall 2, 1 and 1. With one slot, every request stalls 2.
	for cacheSize, optimum := range map[int64]int64{1: 10, 2: 4, 3: 4} {
		in.CacheSize = cacheSize
		r, err := Solve(t.Context(), prefetchtest.Problem(t, in), Options{Epsilon: new(0.0)})
		if err != nil || !r.Optimal() || r.Stall != optimum || r.Flow.RoundedCost != optimum || r.Bound.Source != "flow-dual" {
			t.Errorf("k = %d: got %+v, %v", cacheSize, r, err)
		}
	}
}
