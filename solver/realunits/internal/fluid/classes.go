package fluid

import (
	"cmp"
	"math"
	"slices"

	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
)

// class stands for the blocks of a disk that take about the same room for each nanosecond of their transfers. With an
// overhead that ratio is far smaller for small blocks.
type class struct {
	bytesPerTime float64
	chain        int32 // Its first row.
}

// classSpread is the least ratio between two classes.
const classSpread = 1.5

type transfer struct{ bytes, time float64 }

// classify returns the classes of each disk's reads and writes, the mean busy time of a byte, and the size of the
// block that a typical byte is in.
func classify(m *plan.Model) (reads, writes [][]class, timePerByte, typicalSize float64) {
	fetched, written := make([]float64, len(m.Blocks())), make([]float64, len(m.Blocks()))
	for _, rest := range m.Rests {
		if int(rest.To) < m.Steps {
			fetched[rest.Block]++
		}
	}
	for _, v := range m.Versions {
		written[v.Block]++
	}
	total := transfer{1, 1}
	byDisk := func(counts []float64, times []int64) [][]class {
		transfers := make([][]transfer, len(m.Disks()))
		for block, count := range counts {
			if t := (transfer{count * float64(m.Blocks()[block].Size), count * float64(times[block])}); t.time > 0 {
				transfers[m.DiskOf()[block]] = append(transfers[m.DiskOf()[block]], t)
				total = transfer{total.bytes + t.bytes, total.time + t.time}
				typicalSize += t.bytes * t.bytes / count
			}
		}
		classes := make([][]class, len(transfers))
		for disk, list := range transfers {
			classes[disk] = classesOf(list)
		}
		return classes
	}
	reads, writes = byDisk(fetched, m.ReadTimes()), byDisk(written, m.WriteTimes())
	return reads, writes, total.time / total.bytes, typicalSize / total.bytes
}

// classesOf centres up to three classes on the thirds of the work.
func classesOf(transfers []transfer) (classes []class) {
	slices.SortFunc(transfers, func(a, b transfer) int { return cmp.Compare(a.bytes/a.time, b.bytes/b.time) })
	var total, sum float64
	for _, t := range transfers {
		total += t.time
	}
	next := total / 6
	for _, t := range transfers {
		for sum += t.time; next < sum; next += total / 3 {
			if ratio := t.bytes / t.time; len(classes) == 0 || ratio > classSpread*classes[len(classes)-1].bytesPerTime {
				classes = append(classes, class{bytesPerTime: ratio, chain: int32(len(classes))})
			}
		}
	}
	// Each class gets the mean of its blocks by their bytes, which small blocks hardly move.
	weights, sums := make([]float64, len(classes)), make([]float64, len(classes))
	for _, t := range transfers {
		k := nearest(classes, t.bytes/t.time).chain
		weights[k], sums[k] = weights[k]+t.bytes, sums[k]+t.bytes*t.bytes/t.time
	}
	for k := range classes {
		classes[k].bytesPerTime = sums[k] / weights[k]
	}
	return classes
}

func nearest(classes []class, bytesPerTime float64) class {
	for k, c := range classes[:len(classes)-1] {
		if bytesPerTime < math.Sqrt(c.bytesPerTime*classes[k+1].bytesPerTime) {
			return c
		}
	}
	return classes[len(classes)-1]
}
