package sysmem

import (
	"math"
	"testing"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestTheLeastKnownLimitHolds(t *testing.T) {
	unknown := func() (uint64, error) { return 0, memlimit.ErrNoLimit }
	for name, c := range map[string]struct {
		machine, cgroup memlimit.Provider
		want            int64
	}{
		"a tighter cgroup": {memlimit.Limit(100), memlimit.Limit(10), 10},
		"a looser cgroup":  {memlimit.Limit(100), memlimit.Limit(math.MaxUint64), 100},
		"no cgroup":        {memlimit.Limit(100), unknown, 100},
		"nothing known":    {unknown, unknown, fallback},
	} {
		if got := least(c.machine, c.cgroup); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
