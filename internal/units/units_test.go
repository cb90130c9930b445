package units_test

import (
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ioplan/ioplan/internal/units"
)

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), good map[string]T, bad ...string) {
	t.Helper()
	for text, want := range good {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q gave %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range append(bad, "", " ", "-1", "NaN", "inf", "1,5", "1..2", "4 parsecs", "1e999999999") {
		if got, err := parse(text); err == nil || !strings.Contains(err.Error(), strconv.Quote(text)) {
			t.Errorf("%q gave %v, %v; want an error that shows it", text, got, err)
		}
	}
}

func TestParse(t *testing.T) {
	checkParser(t, units.ParseBytes, map[string]int64{
		"0": 0, "4096": 4096, "4,096": 4096, "4KiB": 4096, " 4 kib ": 4096, "4k": 4096, "4Ki": 4096, "4kB": 4000,
		"64MiB": 64 << 20, "1.5GB": 1_500_000_000, "1.1KiB": 1126, "512 bytes": 512, "1e3": 1000, "1EiB": 1 << 60,
		"9223372036854775807": math.MaxInt64, "010": 10, "64mb": 64_000_000, "2Gbytes": 2e9, "512b": 512,
	}, "1.5", "8EiB", "9223372036854775808", "4iB", "KiB", "4Mbit", "2Gb", "4 Mib", "8Kb")
	checkParser(t, units.ParseCount, map[string]int64{"32k": 32000, "1.5M": 1_500_000, "1_000": 1000, "1e6": 1e6}, "1.5", "4KB")
	checkParser(t, units.ParseBitRate, map[string]float64{
		"1.5Mbit/s": 1.5e6, "120Mbps": 120e6, "120 mb/s": 120e6, "15MB/s": 120e6, "1KiB/s": 8192, "64000": 64000, "2 Gbit": 2e9,
	}, "1.5Mbit/h")
	checkParser(t, units.ParseFraction, map[string]float64{"0.01": 0.01, "1%": 0.01, ".5": 0.5, "90 %": 0.9})
	checkParser(t, units.ParseSeconds, map[string]float64{"0": 0, "8.33ms": 0.00833, "0.5ns": 5e-10, "1m30s": 90}, "10")
	checkParser(t, units.ParseDuration, map[string]time.Duration{
		"0": 0, "10ms": 10 * time.Millisecond, "8.33 ms": 8330 * time.Microsecond, "16.666667ms": 16666667, "3µs": 3000,
		"40min": 40 * time.Minute, "1h30m": 90 * time.Minute, "5d": 120 * time.Hour,
	}, "10", "-5ms", "1e9d")
}

func TestFormat(t *testing.T) {
	for _, c := range [][2]string{
		{units.FormatCount(0), "0"},
		{units.FormatCount(-123), "-123"},
		{units.FormatCount(1234567), "1,234,567"},
		{units.FormatCount(math.MinInt64), "-9,223,372,036,854,775,808"},
		{units.FormatNumber(100), "100"},
		{units.FormatNumber(999.99), "1,000"},
		{units.FormatNumber(0.012345), "0.01235"},
		{units.FormatNumber(math.NaN()), "NaN"},
		{units.FormatBytes(0), "0 B"},
		{units.FormatBytes(1023), "1,023 B"},
		{units.FormatBytes(1<<20 - 1), "1 MiB"},
		{units.FormatBytes(3 << 29), "1.5 GiB"},
		{units.FormatBits(840291), "840.3 kbit"},
		{units.FormatBitRate(1.5e6), "1.5 Mbit/s"},
		{units.FormatPercent(0.125), "12.5%"},
		{units.FormatSeconds(0.02173), "21.73 ms"},
		{units.FormatSeconds(141.648), "141.6 s"},
		{units.FormatSeconds(2400), "40 min"},
		{units.FormatSeconds(432000), "5 d"},
		{units.FormatDuration(0), "0 s"},
		{units.FormatDuration(7), "7 ns"},
		{units.FormatDuration(618700001), "618.700001 ms"},
		{units.FormatDuration(1100010 * time.Millisecond), "1,100.01 s"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestByteRates(t *testing.T) {
	for text, want := range map[string]int64{
		"2.58GB/s": 2_580_000_000, "200MiB/s": 200 << 20, "100Gbit/s": 12_500_000_000, "8 Mbps": 1e6, "8MBps": 8e6, "15754000000": 15754000000,
		"7B/s": 7, "3G": 3e9, "200mb/s": 0, "0": 0, "1bit/s": 0, "-1GB/s": 0, "3GB/h": 0, "1e30": 0, "": 0,
	} {
		if got, err := units.ParseByteRate(text); got != want || (err == nil) != (want > 0) {
			t.Errorf("%q: got %d, %v, want %d", text, got, err, want)
		}
	}
}
