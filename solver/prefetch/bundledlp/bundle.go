package bundledlp

// interval is a fetch that starts after request start and ends before request end, with requests counted from 1.
type interval struct {
	disk       int
	start, end int
}

// hidden returns the number of requests that are served during the fetch.
func (i interval) hidden() int { return i.end - i.start - 1 }

// bundle is a chain of intervals on distinct disks, in which neither starts nor ends fall.
type bundle []interval

// end returns the request before which the last fetch ends.
func (b bundle) end() int { return b[len(b)-1].end }

// stall returns s(B), the least stall in which all the fetches can be made. It is the sum, over the distinct ends, of
// what the shortest interval with that end still lacks of F after its requests and the stalls inside it.
func (b bundle) stall(fetchTime int64) int64 {
	var sum int64
	waits := make([]int64, 0, 8) // By interval: h at its end if it is the shortest with that end, else 0.
	for k, i := range b {
		var wait int64
		if k == len(b)-1 || b[k+1].end != i.end {
			wait = fetchTime - int64(i.hidden())
			for earlier, w := range waits {
				if b[earlier].end > i.start {
					wait -= w
				}
			}
		}
		waits = append(waits, max(wait, 0))
		sum += waits[k]
	}
	return sum
}

// shapes lists the bundles of a group of disks that start at 0. Every other bundle is one of those moved later.
type shapes struct {
	disks     int
	requests  int
	fetchTime int64
	visit     func(bundle) bool // It must not keep the bundle, and returns false to end the listing.
}

// list reports whether it reached the end.
func (s shapes) list() bool {
	return s.place(make(bundle, 0, s.disks), make([]bool, s.disks), 0, 1)
}

// place visits the chains that go on from b with an interval that starts at start and ends no sooner than firstEnd.
func (s shapes) place(b bundle, taken []bool, start, firstEnd int) bool {
	lastEnd := int(min(int64(s.requests), int64(start)+s.fetchTime+1))
	for end := max(firstEnd, start+1); end <= lastEnd; end++ {
		firstDisk := 0
		if len(b) > 0 && b[len(b)-1].start == start && b.end() == end {
			firstDisk = b[len(b)-1].disk + 1 // Equal intervals go in disk order, so that each set is listed once.
		}
		for disk := firstDisk; disk < s.disks; disk++ {
			if taken[disk] {
				continue
			}
			taken[disk] = true
			longer := append(b, interval{disk, start, end}) //nolint:gocritic // Chains share one array.
			if !s.visit(longer) || !s.extend(longer, taken) {
				return false
			}
			taken[disk] = false
		}
	}
	return true
}

// extend visits the chains that go on from b. The next interval starts with the last one or overlaps it: it starts
// before that one's last request is served, or just after if that one then stalls.
func (s shapes) extend(b bundle, taken []bool) bool {
	if len(b) == s.disks {
		return true
	}
	last := b[len(b)-1]
	lastStart := last.end - 1
	if int64(last.hidden()) == s.fetchTime {
		lastStart--
	}
	for start := last.start; start <= lastStart; start++ {
		if !s.place(b, taken, start, last.end) {
			return false
		}
	}
	return true
}

// countBundles returns the number of bundles of a group, without listing them. It is exact up to 2^53.
//
// It counts the chains that start at 0 by their last interval and their number of disks, and each once for every place
// where it fits.
func countBundles(disks, requests int, fetchTime int64) (count float64) {
	lastEnd := int(min(int64(requests), int64(disks)*fetchTime+1))
	// By end and then by disks: the chains so far whose last interval stalls if it is alone, and the others.
	short, long := make([]float64, (lastEnd+1)*(disks+1)), make([]float64, (lastEnd+1)*(disks+1))
	before := make([]float64, disks+1) // By disks: the chains that the interval at hand can follow.
	for start := 0; start < lastEnd && int64(start) <= int64(disks-1)*fetchTime; start++ {
		if clear(before); start == 0 {
			before[0] = 1
		}
		for end := start + 1; end <= lastEnd && int64(end-start-1) <= fetchTime; end++ {
			at, kind := end*(disks+1), short
			if int64(end-start-1) == fetchTime {
				kind = long
			}
			for taken := range before {
				if before[taken] += short[at+taken]; end > start+1 {
					before[taken] += long[at+taken]
				}
			}
			for taken := disks; taken > 0; taken-- {
				ways, choices := 0.0, 1.0
				for added := 1; added <= taken; added++ { // So many disks have this very interval.
					choices = choices * float64(disks-taken+added) / float64(added)
					ways += before[taken-added] * choices
				}
				before[taken] += ways
				kind[at+taken] += ways
				count += ways * float64(requests-end+1)
			}
		}
	}
	return count
}
