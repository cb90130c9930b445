package calibration

import (
	"context"
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ioplan/ioplan/client/prefetcher"
	"github.com/ioplan/ioplan/solver/realunits"
)

// modelDisk behaves exactly as the model says.
type modelDisk struct {
	realunits.Disk
	mu   sync.Mutex
	free map[bool]time.Time
}

func (d *modelDisk) serve(write bool, busy int64) error {
	queue := write && d.Duplex
	d.mu.Lock()
	d.free[queue] = time.Now().Add(max(0, time.Until(d.free[queue])) + time.Duration(busy))
	end := d.free[queue].Add(time.Duration(d.Latency))
	d.mu.Unlock()
	time.Sleep(time.Until(end))
	return nil
}

func (d *modelDisk) Read(_ context.Context, b prefetcher.Block, _ []byte) error {
	return d.serve(false, d.ReadTime(b.Size))
}

func (d *modelDisk) Write(_ context.Context, b prefetcher.Block, _ []byte) error {
	return d.serve(true, d.WriteTime(b.Size))
}

func TestAKnownDiskIsFoundAgain(t *testing.T) {
	memory := make([]byte, LeastFileBytes)
	for _, want := range []realunits.Disk{
		{Bandwidth: 3.2e9, WriteBandwidth: 1.5e9, Overhead: 20e3, Latency: 80e3},
		{Bandwidth: 1e9, WriteBandwidth: 1e9, Overhead: 50e3, Latency: 200e3, Duplex: true},
		{Bandwidth: 150e6, WriteBandwidth: 120e6, Overhead: 8e6},
	} {
		synctest.Test(t, func(t *testing.T) {
			m := &meter{&modelDisk{Disk: want, free: map[bool]time.Time{}}, FileBytes, 46 * time.Millisecond, memory, memory}
			result, err := m.measure(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			got, fixed := result.Disk, want.Overhead+want.Latency
			near := func(a, b, scale int64) bool { return math.Abs(float64(a-b)) <= 0.05*float64(scale) }
			if !near(got.Bandwidth, want.Bandwidth, want.Bandwidth) || !near(got.WriteBandwidth, want.WriteBandwidth, want.WriteBandwidth) ||
				!near(got.Overhead, want.Overhead, fixed) || !near(got.Latency, want.Latency, fixed) || got.Duplex != want.Duplex {
				t.Errorf("found %+v, want %+v", got, want)
			}
			if _, worst := result.Errors(); worst > 0.05 || len(result.Warnings) > 0 {
				t.Errorf("the fit is off by %.3f: %q", worst, result.Warnings)
			}
		})
	}
}

func TestAPoorFitIsSaid(t *testing.T) {
	result := &Result{}
	for i, p := range probes {
		p.Measured = int64(1+i%3*4) * 1e5
		result.Probes = append(result.Probes, p)
	}
	if result.fit(); len(result.Warnings) != 1 {
		t.Errorf("%+v", result)
	}
}
