package bound

import (
	"errors"

	"github.com/ioplan/ioplan/solver/realunits"
)

// MaxPrice is the most that One may be, and any sum of prices.
const MaxPrice = 1 << 60

// Prices put a price on room and on disk time, in parts of One nanosecond of stall. In an even slot of the grid, the prices of
// all that a nanosecond of stall gives must add up to One at most.
type Prices struct {
	*Grid
	One int64
	// Room holds, by slot, the price of a byte that is held at the slot's end.
	Room []int64
	// Disks holds the prices of each disk.
	Disks []DiskPrices
}

// DiskPrices are those of a nanosecond of one disk's time.
type DiskPrices struct {
	// Reads and Writes are by slot. Writes counts for a duplex disk only, as any other has one price for both.
	Reads, Writes []int64
	// Deadlines is by chosen step, and may be nil. It prices the time from the step's lag until a latency before it begins,
	// in which all reads that it waits for must have had their busy time.
	Deadlines []int64
}

var errPrices = errors.New("bound: the prices break their rules")

// bySlot returns the price of all that a nanosecond gives in each slot, and checks the rules.
func (prices *Prices) bySlot(p *realunits.Problem) ([]int64, error) {
	slots := prices.Slots()
	sums := make([]int64, slots)
	fine := prices.One >= 1 && prices.One <= MaxPrice && len(prices.Disks) == len(p.Disks()) && summable(prices.Room, slots)
	add := func(list []int64) {
		for slot := 0; fine && slot < slots; slot++ {
			fine = len(list) == slots && list[slot] >= 0 && list[slot] <= MaxPrice-sums[slot]
			if fine {
				sums[slot] += list[slot]
				fine = slot%2 == 1 || sums[slot] <= prices.One
			}
		}
	}
	for disk := 0; fine && disk < len(p.Disks()); disk++ {
		d := prices.Disks[disk]
		if add(d.Reads); p.Disks()[disk].Duplex {
			add(d.Writes)
		}
		if d.Deadlines != nil && fine {
			if fine = summable(d.Deadlines, len(prices.Steps)); fine {
				add(Spread(prices.Lags(p.Disks()[disk].Latency), d.Deadlines))
			}
		}
	}
	if !fine {
		return nil, errPrices
	}
	return sums, nil
}

func summable(list []int64, length int) bool {
	var sum int64
	for _, price := range list {
		if price < 0 || price > MaxPrice-sum {
			return false
		}
		sum += price
	}
	return len(list) == length
}

// Spread returns, by slot, the sum of the prices of the deadlines whose time includes that slot.
func Spread(lags []int32, deadlines []int64) []int64 {
	sums := make([]int64, 2*len(lags))
	for k, lag := range lags {
		if lag != NoLag {
			sums[lag] += deadlines[k]
			sums[2*k+1] -= deadlines[k]
		}
	}
	for slot := 1; slot < len(sums); slot++ {
		sums[slot] += sums[slot-1]
	}
	return sums
}
