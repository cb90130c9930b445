package realunits

import (
	"fmt"
	"math/bits"

	"github.com/ioplan/ioplan/solver"
)

// Disk is any slower store. A transfer keeps it busy for Overhead and the time of its bytes, and completes Latency later,
// during which the disk is free again.
type Disk struct {
	// Bandwidth is the bytes read in a second. Zero means no limit.
	Bandwidth int64
	// WriteBandwidth is the bytes written in a second. Zero means Bandwidth.
	WriteBandwidth int64
	// Overhead is in nanoseconds.
	Overhead int64
	// Latency is in nanoseconds.
	Latency int64
	// Duplex reports whether a read and a write can go on at once.
	Duplex bool
}

// ReadTime returns the nanoseconds for which reading size bytes keeps the disk busy. A time past [MaxTime] comes back as
// some value past it.
func (d Disk) ReadTime(size int64) int64 { return d.Overhead + byteTime(size, d.Bandwidth) }

// WriteTime is [Disk.ReadTime] for a write.
func (d Disk) WriteTime(size int64) int64 {
	if d.WriteBandwidth == 0 {
		return d.ReadTime(size)
	}
	return d.Overhead + byteTime(size, d.WriteBandwidth)
}

// byteTime returns ceil(size * 10^9 / bandwidth), or MaxTime + 1 if that is more.
func byteTime(size, bandwidth int64) int64 {
	if bandwidth == 0 {
		return 0
	}
	high, low := bits.Mul64(uint64(size), 1e9)
	if high >= uint64(bandwidth) {
		return MaxTime + 1
	}
	whole, rest := bits.Div64(high, low, uint64(bandwidth))
	if whole > MaxTime {
		return MaxTime + 1
	}
	return int64(whole + min(rest, 1))
}

// CheckDisks reports the first value that is out of range. It lets a caller refuse a problem before reading its steps.
func CheckDisks(disks []Disk) error {
	if len(disks) < 1 || len(disks) > MaxDisks {
		return solver.Invalid("disks", fmt.Sprintf("%d long", len(disks)), "give from 1 to %d disks", MaxDisks)
	}
	for i, d := range disks {
		field := func(name string) string { return fmt.Sprintf("disks[%d].%s", i, name) }
		switch {
		case d.Bandwidth < 0:
			return solver.Invalid(field("bandwidth"), d.Bandwidth, "it must be at least 1, or unset for no limit")
		case d.WriteBandwidth < 0:
			return solver.Invalid(field("write_bandwidth"), d.WriteBandwidth, "it must be at least 1, or unset")
		case d.Overhead < 0 || d.Overhead > MaxTime:
			return solver.Invalid(field("overhead_ns"), d.Overhead, "it must be from 0 to 2^53")
		case d.Latency < 0 || d.Latency > MaxTime:
			return solver.Invalid(field("latency_ns"), d.Latency, "it must be from 0 to 2^53")
		case d.Bandwidth == 0 && d.Overhead == 0 && d.Latency == 0:
			return solver.Invalid(field("bandwidth"), "unset", "a read would take no time; give a bandwidth, an overhead or a latency")
		}
	}
	return nil
}
