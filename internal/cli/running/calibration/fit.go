package calibration

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver/realunits"
)

// poorFit is the median error past which the user is warned.
const poorFit = 0.15

// parameters are in nanoseconds: the overhead, the latency, and the times to read and to write a byte.
type parameters [4]float64

// interval is the model's time between completions: the disk's busy time, unless too few are in flight to hide the latency.
func (x parameters) interval(p Probe) float64 {
	busy := x[0] + x[2]*float64(p.Size)
	if p.Write {
		busy = x[0] + x[3]*float64(p.Size)
	}
	return max(busy, (busy+x[1])/float64(p.Depth))
}

// misfit sums squared logarithms, so that small transfers count as much as large ones.
func (x parameters) misfit(probes []Probe) (sum float64) {
	for _, p := range probes {
		off := math.Log(x.interval(p) / float64(p.Measured))
		sum += off * off
	}
	return sum
}

// fit is a pattern search: it scales one parameter at a time while that helps, by ever smaller factors.
func (r *Result) fit() {
	first, last := r.Probes[0], r.Probes[len(r.Probes)-1]
	perByte := float64(last.Measured) / float64(last.Size)
	best := parameters{float64(first.Measured) / 32, float64(first.Measured), perByte / 2, perByte / 2}
	for factor := 2.0; factor > 1.0001; {
		before := best
		for i := range best {
			for _, scale := range []float64{factor, 1 / factor} {
				trial := best
				if trial[i] *= scale; trial.misfit(r.Probes) < best.misfit(r.Probes)-1e-9 {
					best = trial
				}
			}
		}
		if best == before {
			factor = math.Sqrt(factor)
		}
	}
	const fastest = 1e13 // Bytes a second, for a disk whose time does not grow with the size.
	d := realunits.Disk{
		Overhead: rounded(best[0]), Latency: rounded(best[1]),
		Bandwidth: rounded(min(1e9/best[2], fastest)), WriteBandwidth: rounded(min(1e9/best[3], fastest)),
	}
	r.Disk, best = d, parameters{float64(d.Overhead), float64(d.Latency), 1e9 / float64(d.Bandwidth), 1e9 / float64(d.WriteBandwidth)}
	for i, p := range r.Probes {
		r.Probes[i].Modelled = int64(best.interval(p))
	}
	if typical, _ := r.Errors(); typical > poorFit {
		r.Warnings = append(r.Warnings, fmt.Sprintf(
			"the flags fit the disk poorly, with a median error of %.0f%%; measure again while the machine is idle", 100*typical))
	}
}

// rounded keeps three digits, so that the flags as printed are the disk that was judged.
func rounded(x float64) int64 {
	x, _ = strconv.ParseFloat(strconv.FormatFloat(x, 'g', 3, 64), 64)
	return int64(x)
}

// RelativeError is how much longer the model says than was measured: 0.1 is 10%.
func (p Probe) RelativeError() float64 { return float64(p.Modelled)/float64(p.Measured) - 1 }

// Errors returns the median and the largest size of the probes' relative errors.
func (r *Result) Errors() (typical, worst float64) {
	var sizes []float64
	for _, p := range r.Probes {
		sizes = append(sizes, math.Abs(p.RelativeError()))
	}
	return median(sizes), slices.Max(sizes)
}

// Flags returns the disk flags that describe the disk.
func (r *Result) Flags() string {
	plain := func(n int64, unit float64) string { return strconv.FormatFloat(float64(n)/unit, 'f', -1, 64) }
	d := r.Disk
	flags := fmt.Sprintf("--bandwidth %sMB/s --write-bandwidth %sMB/s --overhead %sus --latency %sus",
		plain(d.Bandwidth, 1e6), plain(d.WriteBandwidth, 1e6), plain(d.Overhead, 1e3), plain(d.Latency, 1e3))
	if d.Duplex {
		flags += " --duplex"
	}
	return flags
}

// String describes a probe.
func (p Probe) String() string {
	verb := "read"
	if p.Write {
		verb = "write"
	}
	return verb + " " + units.FormatBytes(p.Size)
}
