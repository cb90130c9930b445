package prefetcher

// memory accounts for the room, and keeps the buffers of dropped blocks for blocks of the same size. Held and spare
// buffers together never exceed the limit.
type memory struct {
	limit, held, peak int64
	spare             map[int64][][]byte // By size.
	spareBytes        int64
}

func (m *memory) fits(size int64) bool { return size <= m.limit-m.held }

// take returns a spare buffer, or nil if the caller is to make one.
func (m *memory) take(size int64) []byte {
	m.held += size
	m.peak = max(m.peak, m.held)
	if len(m.spare[size]) > 0 {
		return m.pop(size)
	}
	for other := range m.spare {
		if m.fits(m.spareBytes) {
			break
		}
		for len(m.spare[other]) > 0 && !m.fits(m.spareBytes) {
			m.pop(other)
		}
	}
	return nil
}

func (m *memory) pop(size int64) []byte {
	buffers := m.spare[size]
	last := len(buffers) - 1
	data := buffers[last]
	buffers[last] = nil
	if m.spare[size] = buffers[:last]; last == 0 {
		delete(m.spare, size)
	}
	m.spareBytes -= size
	return data
}

func (m *memory) release(data []byte) {
	size := int64(len(data))
	m.held, m.spareBytes = m.held-size, m.spareBytes+size
	m.spare[size] = append(m.spare[size], data)
}
