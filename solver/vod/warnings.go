package vod

import "fmt"

const (
	// leastSpare is the unused transfer rate, in streams, below which a full disk counts as saturated. One stream fewer
	// then cuts the static buffer to a third or less.
	leastSpare = 0.5
	// curveReach is the factor by which the number of cylinders may differ from that for which the default seek curve
	// was fitted.
	curveReach = 3
)

// Warnings says which of the system's parameters make the sizes mislead, or have no effect.
func (m *Model) Warnings() (warnings []string) {
	s, paper := m.system, DefaultSystem()
	if spare := s.TransferRate/s.PlaybackRate - float64(m.most); spare < leastSpare && m.most > 1 {
		fewer := Model{system: s, most: m.most - 1}
		warnings = append(warnings, fmt.Sprintf("%d streams all but saturate the disk, leaving %.2g%% of its rate for seeks, so every buffer sized for a "+
			"full disk is inflated; with system.max_streams at %d the static buffer is %.1f times smaller",
			m.most, 100*spare*s.PlaybackRate/s.TransferRate, fewer.most, m.staticBits()/fewer.staticBits()))
	}
	if s.StreamCap > m.most {
		warnings = append(warnings, fmt.Sprintf("system.max_streams has no effect, as the disk can serve only %d", m.most))
	}
	if s.GroupSize != paper.GroupSize && s.Method != GSS {
		warnings = append(warnings, "system.group_size has no effect, as only the method gss has groups")
	}
	if s.Seek.LongFactor == paper.Seek.LongFactor && (s.Cylinders > curveReach*paper.Cylinders || s.Cylinders < paper.Cylinders/curveReach) {
		warnings = append(warnings, fmt.Sprintf("the default seek curve is for a disk of %d cylinders, and makes the longest seek of this one %.4g ms; "+
			"give this disk's own curve, with system.long_seek_factor_seconds and the like", paper.Cylinders, 1000*s.Seek.Time(float64(s.Cylinders))))
	}
	return warnings
}
