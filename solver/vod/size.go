package vod

import (
	"cmp"
	"context"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

// Sizing compares the two schemes at one load.
type Sizing struct {
	// DiskLatency is DL: the worst seek and rotational delay of one refill.
	DiskLatency float64
	// Steps is how many refills it takes the predicted load to reach a full disk: e in the paper's Theorem 1.
	Steps int
	// Static and Dynamic are the paper's buffers.
	Static, Dynamic Buffer
	// Safe is the dynamic buffer that a [Controller] allots, with which no refill is late. It differs from Dynamic only
	// under Sweep, near the break in the seek curve.
	Safe Buffer
}

// Buffer is a buffer size and what follows from it.
type Buffer struct {
	// Bits is the size of one stream's buffer.
	Bits float64
	// WorstLatency is the longest that a newcomer who is admitted at once waits for its first data.
	WorstLatency float64
	// MemoryBits is the most that all n streams hold together, if memory is shared and freed as it is played.
	MemoryBits float64
}

// Size returns the buffers for n streams in service and k more expected.
func (m *Model) Size(n, k int) (Sizing, error) {
	if err := cmp.Or(m.checkStreams("streams", n), valid.AtLeast("expected_streams", k, 0)); err != nil {
		return Sizing{}, err
	}
	k = min(k, m.most)
	s := Sizing{DiskLatency: m.latency(n), Static: m.buffer(m.staticBits(), n, m.most)}
	var perSecond float64
	perSecond, s.Steps = m.unitSize(n, k)
	s.Dynamic = m.buffer(s.DiskLatency*perSecond, n, min(n+k, m.most))
	s.Safe = m.buffer(m.safeLatency(n)*perSecond, n, min(n+k, m.most))
	return s, nil
}

func (m *Model) checkStreams(field string, n int) error {
	if n > m.most && m.most == m.system.StreamCap {
		return solver.Invalid(field, n, "it must be from 0 to %d, which is max_streams", m.most)
	}
	if n < 0 || n > m.most {
		return solver.Invalid(field, n, "it must be from 0 to %d, the most streams that this disk can serve", m.most)
	}
	return nil
}

// unitSize returns BS_k(n) for a disk latency of one second, and the depth of the recurrence, which is O(sqrt N). The
// size is proportional to the latency, and never falls as n or k rises.
func (m *Model) unitSize(n, k int) (bits float64, steps int) {
	tr, cr := m.system.TransferRate, m.system.PlaybackRate
	if n == m.most {
		load := float64(float64(n) * cr) // The conversion rules out a fused multiply, which New's test did not use.
		return load * tr / (tr - load), 0
	}
	next := min(n+k, m.most)
	bits, steps = m.unitSize(next, k+m.system.Alpha)
	return float64(next) * cr * (bits/tr + 1), steps + 1
}

// bits returns BS_k(n): the paper's, or the safe one.
func (m *Model) bits(n, k int, paper bool) float64 {
	perSecond, _ := m.unitSize(n, k)
	if paper {
		return m.latency(n) * perSecond
	}
	return m.safeLatency(n) * perSecond
}

func (m *Model) staticBits() float64 { return m.bits(m.most, 0, true) }

// buffer describes a buffer that lasts for so many refill slots, of which n adjacent ones are in use.
func (m *Model) buffer(bits float64, n, slots int) Buffer {
	latency := m.latency(n)
	service := latency + bits/m.system.TransferRate
	b := Buffer{Bits: bits}
	switch m.system.Method { // The paper's equations 2, 3 and 4.
	case RoundRobin:
		b.WorstLatency = latency + service
	case Sweep:
		b.WorstLatency = float64(2*n+1) * service
	case GSS:
		b.WorstLatency = float64(2*m.system.GroupSize) * service
	}
	if n > 0 {
		// Memory peaks at the end of a turn, when the streams refilled j turns ago have played for j*size slots.
		size := m.turnSize(n)
		turns, rest := float64(n/size), float64(n%size)
		played := float64(size) * (float64(size)*turns*(turns-1)/2 + rest*turns)
		b.MemoryBits = bits*(float64(n)-played/float64(slots)) + float64(n)*m.system.PlaybackRate*latency
	}
	return b
}

// TableRow returns row n of the table that a server would precompute: the sizes for k = 0 to N-n. Any greater k has the
// last of them. The sizes are the safe ones unless paper is set.
func (m *Model) TableRow(ctx context.Context, n int, paper bool) ([]float64, error) {
	if err := cmp.Or(m.checkStreams("first_streams", n), ctx.Err()); err != nil {
		return nil, err
	}
	row := make([]float64, m.most-n+1)
	for k := range row {
		row[k] = m.bits(n, k, paper)
	}
	return row, nil
}
