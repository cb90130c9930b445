// Package round turns a fractional schedule into a real one.
//
// Let S(t) be a disk's fractional fetch starts up to request t, and V(t) the fractional evictions of its blocks. For a
// shift in [0, 1), the disk starts a fetch wherever S + shift passes an integer, and may lose a block wherever V + shift
// does. The counts of a schedule obey difference constraints with integer bounds, and a common shift keeps those. So
// over all shifts the mean cost is the fractional one, and each disk holds less than one block more than its fractional
// share of the cache: D disks need at most D-1 extra slots.
//
// A start fetches the disk's next missing block. Its victim is the block needed last among the disks that may lose one.
// A start that would only swap a block for one needed later is spent, not postponed; only a start that lacks an extra
// slot waits. A block that the plan fails to bring, as when it overloads the cache, is fetched on demand. Each fetch
// begins as early as its disk and its victim allow.
//
// That is the paper's rounding. [Best] then keeps only its choice of the gaps in which a block is evicted, and gives
// that choice the best timing there is (see package plan).
package round

import (
	"math"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// Plan is a fractional schedule.
type Plan struct {
	// Starts holds, at t*len(Disks.Numbers) + d, the fetches that disk d starts just before request t.
	Starts []float64
	// Evicted holds, for each request, the share of its block that leaves the cache since the block's last use.
	Evicted []float64
}

// Disks numbers from 0 the disks that hold a requested block. The others never fetch.
type Disks struct {
	// Numbers holds the problem's number for each of them, in rising order.
	Numbers []int32
	// Of holds the disk of each requested block.
	Of []int32
}

// UsedDisks returns the disks of a problem that hold a requested block.
func UsedDisks(p *prefetch.Problem) Disks {
	used := make([]bool, p.DiskCount())
	for block, t := range p.First() {
		if int(t) < len(p.Requests()) {
			used[p.Disks()[block]] = true
		}
	}
	disks := Disks{Of: make([]int32, p.BlockCount())}
	index := make([]int32, len(used))
	for number := range used {
		if used[number] {
			index[number] = int32(len(disks.Numbers))
			disks.Numbers = append(disks.Numbers, int32(number))
		}
	}
	for block, number := range p.Disks() {
		disks.Of[block] = index[number]
	}
	return disks
}

// Shift returns the i-th shift. However many are taken, they spread evenly over (0, 1) and avoid the simple fractions
// at which rounding error would decide.
func Shift(i int) float64 {
	_, fraction := math.Modf(float64(i+1) * math.Phi)
	return fraction
}
