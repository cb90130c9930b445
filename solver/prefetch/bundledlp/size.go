package bundledlp

import (
	"fmt"
	"math"
	"slices"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// Limits on one model: the whole trace, or one window.
const (
	// MaxBundles bounds the bundles of an LP that [Build] lists in full. [Solve] has no such limit.
	MaxBundles = 2_000_000
	// MaxEntries bounds the coefficients that the bundles put in the matrix.
	MaxEntries = 25_000_000
	// MaxRows bounds the constraints: the requests times two more than the disks that hold a requested block.
	MaxRows = 100_000
	// MaxFetchTime bounds F, and with it the range of the costs, so that CLP's tolerances hold.
	MaxFetchTime = 1_000_000

	maxLinks    = 4_000_000  // The edges of the dynamic program.
	maxRests    = 16_000_000 // The entries of its table.
	mostCounted = 1 << 62
)

// The windows that Solve chooses have about so many constraints, but no fewer requests than shortestWindow if they fit.
const (
	windowRows     = 4000
	shortestWindow = 100
)

func checkFetchTime(fetchTime int64, remedy string) error {
	if fetchTime > MaxFetchTime {
		return &solver.LimitError{What: "fetch_time, for bundled-lp,", Size: fetchTime, Limit: MaxFetchTime, Remedy: remedy}
	}
	return nil
}

func shorterWindows(span int) string {
	return fmt.Sprintf("use windows of at most %d requests (options.window, --window)", max(span, 1))
}

// dimensions is what decides the size of a model.
type dimensions struct {
	requests  int
	fetchTime int64
	groups    []int // How many disks each group has, leaving out those with no requested block.
}

// groupSizes splits disks, given by their rising numbers, into the paper's groups of z consecutive numbers.
func groupSizes(numbers []int32, z int) []int {
	var sizes []int
	for i, number := range numbers {
		if i == 0 || int(number)/z != int(numbers[i-1])/z {
			sizes = append(sizes, 0)
		}
		sizes[len(sizes)-1]++
	}
	return sizes
}

func (d dimensions) disks() (sum int) {
	for _, size := range d.groups {
		sum += size
	}
	return sum
}

func (d dimensions) largestGroup() int { return slices.Max(d.groups) }
func (d dimensions) rows() int64       { return int64(d.requests) * int64(d.disks()+2) }

// reach returns the number of lengths that an interval that stalls can have.
func (d dimensions) reach() int { return int(min(d.fetchTime, int64(d.requests))) }

func (d dimensions) seedStride() int { return max((d.reach()+seedLengths-1)/seedLengths, 1) }

func (d dimensions) first(requests int) dimensions {
	d.requests = min(d.requests, requests)
	return d
}

// bundles returns the number of bundles in the full LP, up to mostCounted.
func (d dimensions) bundles() int64 {
	counts, sum := map[int]float64{}, 0.0
	for _, disks := range d.groups {
		if counts[disks] == 0 {
			counts[disks] = countBundles(disks, d.requests, d.fetchTime)
		}
		sum += counts[disks]
	}
	return int64(min(sum, mostCounted))
}

// size is the size of a model.
type size struct{ rows, bundles, entries int64 }

// seeded returns at least the size of the LP before any bundle is generated.
func (d dimensions) seeded() size {
	n, disks := int64(d.requests), int64(d.disks())
	// Past MaxRows the count only has to be large, and must not overflow.
	places := min(n*disks, 1<<32)
	s := size{rows: d.rows(), bundles: places, entries: 8 * places}
	if d.fetchTime < n {
		s.bundles, s.entries = s.bundles+places, s.entries+places*(d.fetchTime+2)
	}
	for hidden := 0; hidden < d.reach(); hidden += d.seedStride() {
		s.bundles, s.entries = s.bundles+n*int64(len(d.groups)), s.entries+places*int64(hidden+2)
	}
	return s
}

// grown returns the size at which no more bundles are generated. The LPs of the public traces stay under half of it.
func (d dimensions) grown() size {
	s := d.seeded()
	if d.largestGroup() == 1 && d.seedStride() == 1 {
		return s // The seeds are all the bundles there are.
	}
	const growth, leeway = 4, 400_000
	entries := min(growth*s.entries+leeway, MaxEntries)
	return size{s.rows, int64(float64(s.bundles) * float64(entries) / float64(max(s.entries, 1))), entries}
}

// tooLarge returns the limit that the LP passes, with no remedy yet, or nil.
func (d dimensions) tooLarge() *solver.LimitError {
	switch s := d.seeded(); {
	case s.rows > MaxRows:
		return &solver.LimitError{What: "the number of constraints in the LP", Size: s.rows, Limit: MaxRows}
	case s.entries > MaxEntries:
		return &solver.LimitError{What: "the number of coefficients in the LP", Size: s.entries, Limit: MaxEntries}
	}
	return nil
}

// longestFit returns the most requests whose LP is within the limits.
func (d dimensions) longestFit() int {
	fits, fails := 1, d.requests+1 // One request always fits.
	for fails-fits > 1 {
		if middle := (fits + fails) / 2; d.first(middle).tooLarge() == nil {
			fits = middle
		} else {
			fails = middle
		}
	}
	return fits
}

// span returns the most requests in one LP, for a whole trace with the given tangle.
func (d dimensions) span(opts Options, tangle float64) int {
	if opts.Window > 0 {
		return min(opts.Window, d.requests)
	}
	if d.tooLarge() == nil && d.solveWork(tangle) <= opts.allowance()/3 {
		return d.requests
	}
	span := windowRows / (d.disks() + 2)
	// A window is left after a few rounds. With little time, several short ones do more than one that is not finished.
	for span > shortestWindow && d.first(span).solveWork(0) > 2*opts.allowance() {
		span /= 2
	}
	return min(max(span, shortestWindow), d.longestFit())
}

// newGroups returns the groups with their dynamic programs, or a [*solver.LimitError].
func (d dimensions) newGroups() ([]group, error) {
	groups, built, firstDisk := make([]group, len(d.groups)), map[int]*chains{}, 0
	for i, disks := range d.groups {
		if built[disks] == nil {
			built[disks] = newChains(disks, d.requests, d.fetchTime, maxLinks)
		}
		c := built[disks]
		limit := &solver.LimitError{Remedy: "lower z (options.bundle_size, --bundle), as the search grows exponentially with it"}
		if c == nil {
			limit.What, limit.Size, limit.Limit = "the number of steps a request in the search for bundles, at least,", maxLinks+1, maxLinks
			return nil, limit
		}
		if rests := int64(c.nodes()) * int64(c.reach+1); rests > maxRests {
			limit.What, limit.Size, limit.Limit = "the size of the table in the search for bundles", rests, maxRests
			return nil, limit
		}
		groups[i], firstDisk = group{firstDisk, disks, c}, firstDisk+disks
	}
	return groups, nil
}

// memory estimates the peak bytes of one LP, here and in CLP together, if about so many gaps are open at a time.
//
// Each gap between two uses of a block ties distant rows together, and fills in CLP's Cholesky factor. That is worst
// for random requests to about a quarter as many blocks.
func (d dimensions) memory(openGaps int) int64 {
	s, z, reach := d.grown(), float64(d.largestGroup()), float64(d.reach())
	fill := int64(d.requests) * int64(min(openGaps, d.requests/4))
	// A node of the dynamic program is a set of disks, and up to z-1 stalls within F units.
	nodes := math.Pow(2, z) * min(math.Pow(2, reach), math.Pow(reach, 2*z-3))
	pricing := 60*min(nodes*z*reach*reach/12+z*reach, maxLinks) + 8*min(nodes*z*reach, maxRests)
	return 20<<20 + 500*s.bundles + 65*s.entries + 2500*s.rows + 8*fill + int64(pricing)
}

// estimated returns the dimensions of a problem of some size, if every disk holds a requested block. It reports false if
// Solve would refuse the problem at once.
func estimated(s prefetch.Size, opts Options) (dimensions, bool) {
	z, err := opts.bundleSize(max(s.DiskCount, 1))
	if err != nil || s.Requests < 1 || s.FetchTime < 1 || s.FetchTime > MaxFetchTime {
		return dimensions{}, false
	}
	numbers := make([]int32, min(max(s.DiskCount, 1), max(s.Blocks, 1)))
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return dimensions{s.Requests, s.FetchTime, groupSizes(numbers, z)}, true
}

// worstTangle returns the most that [tangle] can be for a problem of some size.
func worstTangle(s prefetch.Size) float64 {
	return float64(s.Requests) * math.Pow(float64(min(s.Blocks, s.Requests/2)), 2)
}

// Threads returns the most threads that Solve could keep busy. That is 1 unless it may solve in windows.
func Threads(s prefetch.Size, opts Options) int {
	whole, ok := estimated(s, opts)
	if !ok {
		return 1
	}
	return cutting{s.Requests, whole.span(opts, worstTangle(s))}.lanes()
}

// Memory estimates the peak bytes that Solve needs beside the problem, CLP's included, with opts.Threads threads. It
// assumes that every disk holds a requested block. It is 0 for a problem that is then past a limit, as Solve refuses
// that at once.
func Memory(s prefetch.Size, opts Options) int64 {
	whole, ok := estimated(s, opts)
	if !ok {
		return 0
	}
	// The size does not tell how tangled the trace is, so it must cover the choice at either extreme.
	var most int64
	for _, tangle := range []float64{0, worstTangle(s)} {
		span, openGaps := whole.span(opts, tangle), s.Blocks
		if whole.first(span).tooLarge() != nil {
			return 0
		}
		if opts.Window == 0 { // More would have made the LP too slow to be chosen.
			openGaps = min(openGaps, int(2*math.Sqrt(float64(opts.allowance())/float64(48*span))))
		}
		const perRequest, perBlock, perRequestAndLane, perBlockAndLane = 72, 40, 2, 24
		threads := int64(min(max(opts.Threads, 1), cutting{s.Requests, span}.lanes()))
		n, blocks := int64(s.Requests), int64(s.Blocks)
		plans := 11 * int64(whole.disks()+1) * min(n, threads*int64(opts.allowance().Seconds()+1)*plannedPerSecond)
		lane := whole.first(span).memory(openGaps) + perRequestAndLane*n + perBlockAndLane*blocks
		most = max(most, threads*lane+plans+perRequest*n+perBlock*blocks)
	}
	return most
}

// plannedPerSecond is more requests than one thread plans in a second.
const plannedPerSecond = 10_000
