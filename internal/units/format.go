package units

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// FormatCount groups the digits of n in threes: 1,234,567.
func FormatCount(n int64) string {
	digits := strconv.FormatInt(n, 10)
	first := strings.IndexAny(digits, "0123456789")
	for at := len(digits) - 3; at > first; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

// FormatNumber prints x to four significant digits, without trailing zeros or an exponent: 53.75, 0.0125, 190,750.
func FormatNumber(x float64) string {
	switch size := math.Abs(x); {
	case size >= 999.95 && size < 1e15:
		return FormatCount(int64(math.Round(x)))
	case size >= 1e-6 && size < 1e15:
		text := strconv.FormatFloat(x, 'f', 3-int(math.Floor(math.Log10(size))), 64)
		return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	default:
		return strconv.FormatFloat(x, 'g', 4, 64)
	}
}

// withPrefix prints x in the largest of the units, each base times the one before, of which it makes at least one.
func withPrefix(x, base float64, units ...string) string {
	for len(units) > 1 && math.Abs(x) >= base-0.05 {
		x, units = x/base, units[1:]
	}
	return FormatNumber(x) + " " + units[0]
}

// FormatBytes prints a size in binary units: 512 B, 4 KiB, 1.5 GiB.
func FormatBytes(n int64) string {
	return withPrefix(float64(n), 1024, "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")
}

// FormatBits prints an amount of data in SI units: 840.3 kbit, 206 Mbit.
func FormatBits(bits float64) string {
	return withPrefix(bits, 1000, "bit", "kbit", "Mbit", "Gbit", "Tbit", "Pbit")
}

// FormatBitRate prints bits per second: 1.5 Mbit/s.
func FormatBitRate(rate float64) string { return FormatBits(rate) + "/s" }

// FormatByteRate prints bytes a second in SI units, as data sheets do: 200 MB/s, 15.75 GB/s.
func FormatByteRate(rate int64) string {
	return withPrefix(float64(rate), 1000, "B", "kB", "MB", "GB", "TB", "PB", "EB") + "/s"
}

// FormatNanoseconds is [FormatSeconds] for a time in real units.
func FormatNanoseconds(ns int64) string { return FormatSeconds(float64(ns) / 1e9) }

// FormatPercent prints a fraction as a percentage: 0.125 is 12.5%.
func FormatPercent(fraction float64) string { return FormatNumber(100*fraction) + "%" }

// FormatSeconds prints a time to four significant digits: 250 µs, 21.73 ms, 141.6 s, 40 min, 5 d.
func FormatSeconds(seconds float64) string {
	switch size := math.Abs(seconds); {
	case size == 0:
		return "0 s"
	case size < 600:
		return withPrefix(seconds*1e9, 1000, "ns", "µs", "ms", "s")
	case size < 2*time.Hour.Seconds():
		return FormatNumber(seconds/time.Minute.Seconds()) + " min"
	case size < day.Seconds():
		return FormatNumber(seconds/time.Hour.Seconds()) + " h"
	default:
		return FormatNumber(seconds/day.Seconds()) + " d"
	}
}

// FormatDuration prints a time with no rounding, for when the last digit matters: 54 ms, 618.700001 ms, 1,100.01 s.
func FormatDuration(d time.Duration) string {
	unit, name := time.Second, "s"
	for _, smaller := range []string{"ms", "µs", "ns"} {
		if d != 0 && d.Abs() < unit {
			unit, name = unit/1000, smaller
		}
	}
	fraction := strings.TrimRight(strconv.FormatInt(int64((d%unit).Abs()+unit), 10)[1:], "0")
	return strings.TrimSuffix(FormatCount(int64(d/unit))+"."+fraction, ".") + " " + name
}
