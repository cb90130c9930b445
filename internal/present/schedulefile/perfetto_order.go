package schedulefile

// moment is what happens on the processor's track: a wait for a block ends, or an arrow does.
type moment struct {
	at, wait int64
	block    string // In JSON.
	arrow    int
}

// moments is a heap with the earliest first, and a wait before the uses that it makes way for.
type moments []moment

func (m moments) Len() int      { return len(m) }
func (m moments) Swap(i, j int) { m[i], m[j] = m[j], m[i] }
func (m *moments) Push(x any)   { *m = append(*m, x.(moment)) }

func (m moments) Less(i, j int) bool {
	return m[i].at < m[j].at || m[i].at == m[j].at && m[i].wait > m[j].wait
}

func (m *moments) Pop() any {
	last := (*m)[len(*m)-1]
	*m = (*m)[:len(*m)-1]
	return last
}

// lowLanes is how many lanes are tried in turn, so that a quiet disk keeps to its first tracks.
const lowLanes = 32

// lanes shares out the transfers of one queue, which overlap under latency, since slices on one track must not.
type lanes struct {
	low  []*lane
	rest []*lane // The one that was taken longest ago comes first.
}

type lane struct {
	track int // 0 if the lane is new.
	free  int64
}

func (l *lanes) count() int { return len(l.low) + len(l.rest) }

// take returns a lane that is free at the given time.
func (l *lanes) take(at int64) *lane {
	for _, low := range l.low {
		if low.free <= at {
			return low
		}
	}
	next := &lane{}
	if len(l.low) < lowLanes {
		l.low = append(l.low, next)
		return next
	}
	if len(l.rest) > 0 && l.rest[0].free <= at {
		next, l.rest = l.rest[0], l.rest[1:]
	}
	l.rest = append(l.rest, next)
	return next
}
