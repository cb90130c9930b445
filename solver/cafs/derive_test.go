package cafs_test

import (
	"math/rand/v2"
	"testing"

	"github.com/ioplan/ioplan/solver/cafs"
	"github.com/ioplan/ioplan/solver/internal/modeltest"
)

func TestNoEstimateOverfillsATrack(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	refused := 0
	for range 3000 {
		d, f := cafs.DefaultDevice(), cafs.DefaultFile(cafs.Sequential, 32000)
		f.RecordBytes = 1 + rng.Int64N(1+rng.Int64N(5760))
		given := cafs.Given{BlockingFactor: rng.IntN(3) == 0, BlocksPerTrack: rng.IntN(3) == 0}
		if given.BlockingFactor {
			f.BlockingFactor = 1 + rng.Int64N(30)
		}
		if given.BlocksPerTrack {
			d.DASDBlocksPerTrack = 1 + rng.Int64N(30)
		}
		device, file, changes := d.Derive(f, given)
		if given.BlockingFactor && file != f || given.BlocksPerTrack && device != d || (len(changes) == 0) != (device == d && file == f) {
			t.Fatalf("%+v and %+v, given %+v, became %+v and %+v with %q", d, f, given, device, file, changes)
		}
		e, err := device.Estimate(file, cafs.DefaultQuery(cafs.Scan))
		fits := file.RecordBytes*file.BlockingFactor*device.DASDBlocksPerTrack <= device.DASDTrackBytes
		if fits != (err == nil) || given == (cafs.Given{}) && (err != nil || e.Ratio() < 1) {
			t.Fatalf("%+v and %+v: %+v, %v", device, file, e, err)
		}
		if err != nil {
			refused++
		}
	}
	if refused == 0 {
		t.Error("no contradiction came up")
	}
}

func TestContradictionsAreRefused(t *testing.T) {
	for field, spoil := range map[string]func(*cafs.Device, *cafs.File){
		"file.record_bytes":            func(d *cafs.Device, _ *cafs.File) { d.DASDTrackBytes = 99 },
		"file.blocking_factor":         func(_ *cafs.Device, f *cafs.File) { f.RecordBytes = 5000 },
		"device.dasd_blocks_per_track": func(_ *cafs.Device, f *cafs.File) { f.RecordBytes = 101 },
		"file.index_entry_bytes":       func(_ *cafs.Device, f *cafs.File) { f.IndexEntryBytes = 3501 },
		"file.index_fanout":            func(_ *cafs.Device, f *cafs.File) { f.IndexFanout = 584 },
		"device.cylinder_seek_ms":      func(d *cafs.Device, _ *cafs.File) { d.RandomSeek = 4 },
	} {
		d, f, q := cafs.DefaultDevice(), cafs.DefaultFile(cafs.Indexed, 1000), cafs.DefaultQuery(cafs.Scan)
		spoil(&d, &f)
		modeltest.WantInvalid(t, modeltest.Err(d.Estimate(f, q)), field)
		modeltest.WantInvalid(t, modeltest.Err(d.Advise(t.Context(), f, []cafs.Share{{Query: q, Weight: 1}})), field)
	}
}

func TestADiskThatReadsOnLosesNoRotation(t *testing.T) {
	old, modern, f := cafs.DefaultDevice(), cafs.DefaultDevice(), cafs.DefaultFile(cafs.Sequential, 1400)
	modern.DASDReadsOn = true
	scan := modeltest.Must(modern.Estimate(f, cafs.DefaultQuery(cafs.Scan)))
	modeltest.Near(t, "the scan of a cylinder", scan.DASD.Total(), 20*modern.Rotation, 1e-12)
	for f.Organization = cafs.Sequential; f.Organization <= cafs.Hashed; f.Organization++ {
		for _, q := range []cafs.Query{cafs.DefaultQuery(cafs.Direct), cafs.DefaultQuery(cafs.Scan), cafs.DefaultQuery(cafs.Skip)} {
			if q.Operation == cafs.Skip && f.Organization != cafs.Indexed {
				continue
			}
			for _, q.HitRate = range []float64{0, 0.01, 1} {
				before, after := modeltest.Must(old.Estimate(f, q)), modeltest.Must(modern.Estimate(f, q))
				if !(after.DASD.Total() <= before.DASD.Total()) || after.CAFS.Total() != before.CAFS.Total() {
					t.Errorf("%+v, %+v: from %+v to %+v", f, q, before, after)
				}
			}
		}
	}
}
