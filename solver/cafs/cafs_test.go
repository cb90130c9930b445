package cafs_test

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/solver/cafs"
	"github.com/ioplan/ioplan/solver/internal/modeltest"
)

// setting is what the paper's experiments vary. Zero stands for the default.
type setting struct {
	Name                string
	Overrides           struct{ MIPS float64 }
	Records, Keys, Cell int64
	Degeneracy          float64
	BlockingFactor      int64   `json:"blocking_factor"`
	HitRate             float64 `json:"hit_rate"`
	inMemory            bool
}

func (s setting) estimate(organization cafs.Organization, operation cafs.Operation) *cafs.Estimate {
	d, f, q := cafs.DefaultDevice(), cafs.DefaultFile(organization, cmp.Or(s.Records, 32000)), cafs.DefaultQuery(operation)
	d.MIPS = cmp.Or(s.Overrides.MIPS, d.MIPS)
	f.BlockingFactor, f.Cell, f.IndexInMemory = cmp.Or(s.BlockingFactor, f.BlockingFactor), cmp.Or(s.Cell, f.Cell), s.inMemory
	q.Keys, q.Degeneracy, q.HitRate = cmp.Or(s.Keys, q.Keys), cmp.Or(s.Degeneracy, q.Degeneracy), cmp.Or(s.HitRate, q.HitRate)
	return modeltest.Must(d.Estimate(f, q))
}

// intercept is that of the least-squares line of the ratio over the paper's six file sizes.
func intercept(organization cafs.Organization, operation cafs.Operation) float64 {
	sizes := []int64{5000, 10000, 15000, 20000, 25000, 30000}
	var x, y, xx, xy float64
	for _, p := range modeltest.Must(cafs.DefaultDevice().Sweep(context.Background(), cafs.DefaultFile(organization, 0), cafs.DefaultQuery(operation), sizes, nil)) {
		records := float64(p.Records)
		x, y, xx, xy = x+records, y+p.Ratio, xx+records*records, xy+records*p.Ratio
	}
	return (y*xx - x*xy) / (6*xx - x*x)
}

func figures() map[string]float64 {
	scan := func(keys int64) *cafs.Estimate {
		return setting{BlockingFactor: 9, Degeneracy: 4, Keys: keys}.estimate(cafs.Sequential, cafs.Scan)
	}
	direct := func(organization cafs.Organization, cell int64) float64 {
		return setting{Cell: cell}.estimate(organization, cafs.Direct).CAFS.Total()
	}
	skip := func(cell int64, hitRate float64) *cafs.Estimate {
		return setting{Records: 30000, Cell: cell, HitRate: hitRate}.estimate(cafs.Indexed, cafs.Skip)
	}
	all := map[string]float64{
		"dasd_scan_1_key_ms":          scan(1).DASD.Total(),
		"dasd_scan_16_keys_ms":        scan(16).DASD.Total(),
		"cafs_scan_ms":                scan(1).CAFS.Total(),
		"scan_speedup_1_key":          scan(1).Ratio(),
		"scan_speedup_16_keys":        scan(16).Ratio(),
		"sequential_exhaustive_ratio": intercept(cafs.Sequential, cafs.Scan),
		"hashed_exhaustive_ratio":     intercept(cafs.Hashed, cafs.Scan),
		"sequential_direct_ratio":     intercept(cafs.Sequential, cafs.Direct),
		"indexed_direct_ratio":        intercept(cafs.Indexed, cafs.Direct),
		"hashed_direct_ratio":         intercept(cafs.Hashed, cafs.Direct),
		"cafs_direct_ms":              direct(cafs.Indexed, 10),
		"dasd_direct_no_index_ms":     setting{inMemory: true}.estimate(cafs.Indexed, cafs.Direct).DASD.Total(),
		"hashed_cell_20_over_cell_10": direct(cafs.Hashed, 20) / direct(cafs.Hashed, 10),
		"skip_ratio_at_full_hit_rate": skip(10, 1).Ratio(),
		"skip_cell_1_cafs_over_dasd":  1 / skip(1, 0.01).Ratio(),
		"skip_cell_2_cafs_over_dasd":  1 / skip(2, 0.01).Ratio(),
		"skip_cell_20_over_cell_10":   skip(20, 0.01).CAFS.Total() / skip(10, 0.01).CAFS.Total(),
	}
	for _, cell := range cafs.DefaultDevice().CellSizes() {
		all[fmt.Sprintf("cafs_direct_cell_%d_ms", cell)] = direct(cafs.Indexed, cell)
	}
	return all
}

func times(s setting) map[string]float64 {
	scan, binary := s.estimate(cafs.Sequential, cafs.Scan), s.estimate(cafs.Sequential, cafs.Direct)
	skip, indexed, hashed := s.estimate(cafs.Indexed, cafs.Skip), s.estimate(cafs.Indexed, cafs.Direct), s.estimate(cafs.Hashed, cafs.Direct)
	s.inMemory = true
	return map[string]float64{
		"dasd_scan": scan.DASD.Total(), "cafs_scan": scan.CAFS.Total(), "dasd_binary": binary.DASD.Total(), "cafs_binary": binary.CAFS.Total(),
		"dasd_skip": skip.DASD.Total(), "cafs_skip": skip.CAFS.Total(), "dasd_indexed": indexed.DASD.Total(), "dasd_hashed": hashed.DASD.Total(),
		"cafs_direct": indexed.CAFS.Total(), "dasd_direct": s.estimate(cafs.Indexed, cafs.Direct).DASD.Total(),
	}
}

func TestReference(t *testing.T) {
	all := figures()
	modeltest.Run(t, func(t *testing.T, c modeltest.Case[setting, map[string]float64]) {
		got := times(c.Inputs)
		if c.Kind == "figure" {
			got["value"] = all[c.Inputs.Name]
			modeltest.Near(t, c.Inputs.Name, got["value"], c.ModelValue, 1e-9)
		}
		for name, want := range c.Expected {
			modeltest.Near(t, name, got[name], want, c.Tolerance)
		}
	})
}

func TestTimesAreFiniteAtTheEndsOfEveryRange(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	count := func(low, high int64) int64 { return []int64{low, high}[rng.IntN(2)] }
	number := func(low, high float64) float64 { return []float64{low, high}[rng.IntN(2)] }
	for range 60000 {
		d := cafs.Device{
			Rotation: number(1e-6, 1e6), CylinderSeek: number(0, 1e6), RandomSeek: number(0, 1e6), Cylinders: count(1, 1e9),
			TracksPerCylinder: count(1, 1e4), SectorsPerTrack: count(1, 1e9), Heads: count(1, 1e4), KeyRegisters: 1e9, CAFSTrackBytes: count(1, 1e9),
			DASDBlocksPerTrack: count(1, 1e9), DASDTrackBytes: count(1, 1e9), MIPS: number(1e-6, 1e9), KeyInstructions: number(0, 1e9),
		}
		f := cafs.File{
			Organization: cafs.Organization(1 + rng.IntN(3)), Records: count(1, 1e14), RecordBytes: count(1, d.CAFSTrackBytes),
			BlockingFactor: count(1, 1e9), Cell: count(1, d.TracksPerCylinder), PackingPercent: count(1, 100), Overflow: number(0, 1),
			IndexFanout: count(2, 1e9), IndexEntryBytes: count(1, 1e9),
		}
		q := cafs.Query{Operation: cafs.Operation(1 + rng.IntN(3)), Keys: count(1, 1e9), Degeneracy: number(1, 1e9), HitRate: number(0, 1)}
		if q.Operation == cafs.Skip {
			f.Organization = cafs.Indexed
		}
		d.DASDReadsOn = rng.IntN(2) == 0
		d, f, _ = d.Derive(f, cafs.Given{})
		if f.RecordBytes > d.DASDTrackBytes || f.IndexFanout*f.IndexEntryBytes > d.DASDTrackBytes {
			continue
		}
		e := modeltest.Must(d.Estimate(f, q))
		for _, part := range slices.Concat(e.DASD, e.CAFS, cafs.Time{{Name: "ratio", Millis: e.Ratio()}}) {
			if !(part.Millis >= 0) || math.IsInf(part.Millis, 0) {
				t.Fatalf("%+v, %+v, %+v: %+v", d, f, q, part)
			}
		}
	}
}

func TestAdviceFollowsTheModel(t *testing.T) {
	share := func(operation cafs.Operation, weight float64) cafs.Share {
		return cafs.Share{Query: cafs.DefaultQuery(operation), Weight: weight}
	}
	rare := share(cafs.Skip, 1)
	rare.HitRate = 1e-4
	for name, c := range map[string]struct {
		heads        int64
		mix          []cafs.Share
		organization cafs.Organization
		cell         int64
	}{
		"scans":                 {10, []cafs.Share{share(cafs.Scan, 1)}, cafs.Sequential, 10},
		"scans with four heads": {4, []cafs.Share{share(cafs.Scan, 1)}, cafs.Sequential, 4},
		"mostly look-ups":       {10, []cafs.Share{share(cafs.Direct, 99), share(cafs.Scan, 1)}, cafs.Indexed, 10},
		"rare hits":             {10, []cafs.Share{rare}, cafs.Indexed, 10},
		"skips with one head":   {1, []cafs.Share{share(cafs.Skip, 1)}, cafs.Indexed, 0},
	} {
		d := cafs.DefaultDevice()
		d.Heads = c.heads
		options := modeltest.Must(d.Advise(t.Context(), cafs.DefaultFile(0, 32000), c.mix))
		if best := options[0]; best.Organization != c.organization || best.Cell != c.cell || len(options) != 3*7 {
			t.Errorf("%s: the best of %d is %+v", name, len(options), best)
		}
		if !slices.IsSortedFunc(options, func(a, b cafs.Option) int { return cmp.Compare(a.Mean, b.Mean) }) {
			t.Errorf("%s: not ranked: %v", name, options)
		}
	}
	best := modeltest.Must(cafs.DefaultDevice().Advise(t.Context(), cafs.DefaultFile(0, 32000), []cafs.Share{share(cafs.Direct, 30), share(cafs.Scan, 10)}))[0]
	modeltest.Near(t, "the mean", best.Mean, 0.75*57.5+0.25*setting{}.estimate(cafs.Indexed, cafs.Scan).CAFS.Total(), 1e-12)
}

func TestBadInput(t *testing.T) {
	type problem struct {
		cafs.Device
		cafs.File
		cafs.Query
	}
	good := problem{cafs.DefaultDevice(), cafs.DefaultFile(cafs.Hashed, 1000), cafs.DefaultQuery(cafs.Scan)}
	for field, spoil := range map[string]func(*problem){
		"device.rotation_ms":         func(p *problem) { p.Rotation = math.NaN() },
		"device.random_seek_ms":      func(p *problem) { p.RandomSeek = math.Inf(1) },
		"device.tracks_per_cylinder": func(p *problem) { p.TracksPerCylinder = 0 },
		"file.organization":          func(p *problem) { p.Organization = 0 },
		"file.record_count":          func(p *problem) { p.Records = math.MaxInt64 },
		"file.record_bytes":          func(p *problem) { p.RecordBytes = 5761 },
		"file.cell_tracks":           func(p *problem) { p.Cell = 3 },
		"file.index_fanout":          func(p *problem) { p.IndexFanout = 1 },
		"query.operation":            func(p *problem) { p.Operation = cafs.Skip },
		"query.keys":                 func(p *problem) { p.Keys = 17 },
		"query.hit_rate":             func(p *problem) { p.HitRate = 1.5 },
	} {
		p := good
		spoil(&p)
		modeltest.WantInvalid(t, modeltest.Err(p.Estimate(p.File, p.Query)), field)
		modeltest.WantInvalid(t, modeltest.Err(p.Sweep(t.Context(), p.File, p.Query, nil, nil)), field)
	}
	modeltest.WantInvalid(t, modeltest.Err(good.Sweep(t.Context(), good.File, good.Query, []int64{1, 0}, nil)), "record_counts[1]")
	modeltest.WantInvalid(t, modeltest.Err(good.Sweep(t.Context(), good.File, good.Query, nil, []int64{0})), "cell_tracks[0]")
	modeltest.WantLimit(t, modeltest.Err(good.Sweep(t.Context(), good.File, good.Query, make([]int64, 101), make([]int64, 100))))
	modeltest.WantInvalid(t, modeltest.Err(good.Advise(t.Context(), good.File, nil)), "mix")
	modeltest.WantInvalid(t, modeltest.Err(good.Advise(t.Context(), good.File, []cafs.Share{{Query: good.Query}})), "mix[0].weight")
	modeltest.WantInvalid(t, modeltest.Err(good.Advise(t.Context(), good.File, []cafs.Share{{Weight: 1}})), "mix[0].query.operation")
}

func ExampleDevice_Estimate() {
	estimate, err := cafs.DefaultDevice().Estimate(cafs.DefaultFile(cafs.Sequential, 32000), cafs.DefaultQuery(cafs.Scan))
	if err != nil {
		panic(err)
	}
	fmt.Printf("DASD %.0f ms, CAFS %.0f ms\n", estimate.DASD.Total(), estimate.CAFS.Total())
	// Output: DASD 91649 ms, CAFS 1895 ms
}
