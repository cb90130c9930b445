// Package calibration measures a disk through the prefetcher's file source, and fits the model's disk to it.
package calibration

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ioplan/ioplan/client/prefetcher"
	"github.com/ioplan/ioplan/internal/cli/running/scratch"
	"github.com/ioplan/ioplan/solver/realunits"
)

const (
	// FileBytes is the default size of the scratch file, and LeastFileBytes the least.
	FileBytes, LeastFileBytes = 256 << 20, 32 << 20
	// Time is how long the probes run together by default.
	Time = 3 * time.Second

	largest = 4 << 20
	// Every probe runs in each round, and its median counts, so a passing disturbance spoils none.
	rounds = 5
	// A disk is duplex if reads and writes together get this much of the sum of what each gets alone.
	duplexShare = 0.8
)

// Probe is a pattern of transfers at random places.
type Probe struct {
	Write bool  `json:"write"`
	Size  int64 `json:"size"`
	// Depth is how many are in flight.
	Depth int `json:"depth"`
	// Measured and Modelled are the nanoseconds from one completion to the next.
	Measured int64 `json:"measured_ns"`
	Modelled int64 `json:"modelled_ns"`
}

// probes ends with the read and the write that also run together.
var probes = []Probe{
	{Size: 4 << 10, Depth: 1}, {Size: 4 << 10, Depth: 16}, {Size: 64 << 10, Depth: 1}, {Size: 64 << 10, Depth: 16},
	{Size: 512 << 10, Depth: 1}, {Size: 512 << 10, Depth: 4}, {Size: largest, Depth: 1},
	{Write: true, Size: 64 << 10, Depth: 1}, {Write: true, Size: 512 << 10, Depth: 1}, {Write: true, Size: largest, Depth: 1},
	{Size: largest, Depth: 2}, {Write: true, Size: largest, Depth: 2},
}

// Result is a disk, with the measurements that it was fitted to.
type Result struct {
	Disk     realunits.Disk
	Probes   []Probe
	Direct   bool
	Warnings []string
}

// Run measures the disk that holds dir, on a scratch file of so many bytes, for about so long after writing it.
func Run(ctx context.Context, dir string, fileBytes int64, length time.Duration) (_ *Result, err error) {
	if err := scratch.CheckRoom(dir, fileBytes); err != nil {
		return nil, err
	}
	file, err := scratch.Open(dir, func(b prefetcher.Block) int64 { return b.ID * b.Size })
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	m := &meter{source: file, fileBytes: fileBytes, slice: length / time.Duration(rounds*(len(probes)+1))}
	if err := m.fill(ctx); err != nil {
		return nil, err
	}
	if err := file.Sync(); err != nil {
		return nil, err
	}
	defer scratch.SpareThreads()()
	result, err := m.measure(ctx)
	if err != nil {
		return nil, err
	}
	result.Direct, result.Warnings = file.Direct(), append(scratch.Warnings(file), result.Warnings...)
	return result, nil
}

type meter struct {
	source    prefetcher.Source
	fileBytes int64
	slice     time.Duration // Of one probe in one round.
	// Transfers move through these, so that they do not all find their buffer in the processor's cache.
	readInto, writeFrom []byte
}

// fill writes bytes that no disk can compress, since a hole would be read without the disk.
func (m *meter) fill(ctx context.Context) error {
	m.writeFrom = make([]byte, LeastFileBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(m.writeFrom)
	m.readInto = slices.Clone(m.writeFrom)
	for id := range m.fileBytes / largest {
		if err := errors.Join(ctx.Err(), m.source.Write(ctx, prefetcher.Block{ID: id, Size: largest}, m.writeFrom[id*largest%LeastFileBytes:][:largest])); err != nil {
			return err
		}
	}
	return nil
}

// run returns a probe's nanoseconds a transfer. Each goroutine has its own share of the file and of the memory.
func (m *meter) run(ctx context.Context, p Probe) (float64, error) {
	var count atomic.Int64
	memory, transfer := m.readInto, m.source.Read
	if p.Write {
		memory, transfer = m.writeFrom, m.source.Write
	}
	depth := int64(p.Depth)
	places, buffers := m.fileBytes/largest*largest/p.Size/depth, LeastFileBytes/p.Size/depth
	group, ctx := errgroup.WithContext(ctx)
	began := time.Now()
	for own := range depth {
		group.Go(func() error {
			for ctx.Err() == nil {
				data := memory[(own*buffers+rand.Int64N(buffers))*p.Size:][:p.Size]
				if err := transfer(ctx, prefetcher.Block{ID: own*places + rand.Int64N(places), Size: p.Size}, data); err != nil {
					return err
				}
				if count.Add(1); time.Since(began) >= m.slice {
					return nil
				}
			}
			return ctx.Err()
		})
	}
	err := group.Wait()
	return float64(time.Since(began)) / float64(count.Load()), err
}

func (m *meter) measure(ctx context.Context) (*Result, error) {
	times, shares := make([][]float64, len(probes)), make([]float64, rounds)
	for round := range rounds {
		for i, p := range probes {
			took, err := m.run(ctx, p)
			if err != nil {
				return nil, err
			}
			times[i] = append(times[i], took)
		}
		var together [2]float64
		var group errgroup.Group
		for i := range together {
			group.Go(func() error {
				probe := len(probes) - 2 + i
				took, err := m.run(ctx, probes[probe])
				together[i] = times[probe][round] / took
				return err
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		shares[round] = (together[0] + together[1]) / 2
	}
	result := &Result{Probes: slices.Clone(probes)}
	for i := range probes {
		result.Probes[i].Measured = max(1, int64(median(times[i])))
	}
	result.fit()
	result.Disk.Duplex = median(shares) >= duplexShare
	return result, nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
