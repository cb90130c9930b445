package bundledlp

import (
	"sync"
	"time"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// Work is reckoned from the size of an LP and the steps that CLP reports, never from a clock. The constants were fitted
// to the public traces, and make it about the time on one core.
const (
	roundingWork = 150 * time.Nanosecond // A request in one rounding.
	linkWork     = 8 * time.Nanosecond   // An edge of the dynamic program at one start.
)

// passingWork returns the work of starting CLP, and passing it an LP with so many coefficients.
func passingWork(entries int64) time.Duration {
	return 15*time.Millisecond + time.Duration(entries)*time.Microsecond
}

// barrierWork returns the work of the barrier method. Beside the coefficients it depends on how far the Cholesky factor
// fills in: through the gaps, which tie distant rows together, and through the band that the bundles make.
func (d dimensions) barrierWork(entries int64, tangle float64) time.Duration {
	const perEntry, perTangle, perBandSquared = 7000, 8, 30 // Nanoseconds.
	band := float64(d.largestGroup() * d.reach())
	nanoseconds := perEntry*float64(entries) + perTangle*tangle + perBandSquared*float64(d.requests*d.disks())*band*band
	return passingWork(entries) + time.Duration(min(nanoseconds, float64(1000*time.Hour)))
}

// stepWork returns the work of one step of the simplex method.
func (d dimensions) stepWork() time.Duration {
	return 20*time.Microsecond + time.Duration(d.rows()*int64(d.largestGroup()))*60*time.Nanosecond
}

// solveWork returns about the work of generating and solving an LP to its optimum.
func (d dimensions) solveWork(tangle float64) time.Duration {
	rounds := [...]time.Duration{1: 2, 2: 12, 3: 30}[min(d.largestGroup(), 3)]
	return rounds * d.barrierWork(d.seeded().entries, tangle)
}

// tangle returns the sum over the requests of the square of the number of gaps that are open there.
func tangle(p *prefetch.Problem) (sum float64) {
	n, open := len(p.Requests()), 0.0
	for t, block := range p.Requests() {
		if int(p.First()[block]) < t {
			open--
		}
		if int(p.Next()[t]) < n {
			open++
		}
		sum += open * open
	}
	return sum
}

// meter counts work against a limit, lane by lane, as if the lanes ran one after another. A lane that runs early sees
// less than will have been spent before it, and so may do work that is then thrown away; it never stops too soon.
type meter struct {
	limit time.Duration // Zero means none.
	mu    sync.Mutex
	spent []time.Duration // By lane.
}

// spend adds to a lane's work, and reports whether that and the work of the lanes before it are still within the limit.
func (m *meter) spend(lane int, work time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.spent[lane] += work
	var sum time.Duration
	for _, spent := range m.spent[:lane+1] {
		sum += spent
	}
	return m.allows(sum)
}

func (m *meter) allows(work time.Duration) bool { return m.limit == 0 || work <= m.limit }

// of returns the work of a lane.
func (m *meter) of(lane int) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.spent[lane]
}
