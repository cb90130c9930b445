package record

// memory asks Options.Reserve for memory in steps, so that the hot paths only subtract.
type memory struct {
	reserve       func(bytes int64) error
	credit, total int64
}

// take accounts for n more bytes.
func (m *memory) take(n int64) error {
	if m.credit -= n; m.credit >= 0 {
		return nil
	}
	return m.refill(0)
}

// ensure reserves n bytes that later calls of take will use.
func (m *memory) ensure(n int64) error {
	if m.credit >= n {
		return nil
	}
	return m.refill(n)
}

func (m *memory) refill(want int64) error {
	step := want - m.credit + min(m.total/8, 4<<20)
	m.credit += step
	m.total += step
	if m.reserve == nil {
		return nil
	}
	return m.reserve(step)
}
