package cafs

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

const (
	// MaxSweepPoints is the most points in a sweep.
	MaxSweepPoints = 10_000
	// MaxMix is the most queries in a mix.
	MaxMix = 100

	// tie is the relative difference below which two times count as equal.
	tie = 1e-9
)

// Point is one estimate of a sweep.
type Point struct {
	Records, Cell     int64
	DASD, CAFS, Ratio float64
}

// Sweep estimates a query for every pair of a file size and a cell size, the cell changing fastest. An empty list
// stands for the file's own value.
func (d Device) Sweep(ctx context.Context, f File, q Query, records, cells []int64) ([]Point, error) {
	if err := cmp.Or(d.validate(),
		valid.Limit("the number of points", int64(max(len(records), 1))*int64(max(len(cells), 1)), MaxSweepPoints, "sweep fewer values"),
	); err != nil {
		return nil, err
	}
	for i, count := range records {
		if err := valid.Range(fmt.Sprintf("record_counts[%d]", i), count, 1, maxRecords); err != nil {
			return nil, err
		}
	}
	for i, cell := range cells {
		if err := d.checkCell(fmt.Sprintf("cell_tracks[%d]", i), cell); err != nil {
			return nil, err
		}
	}
	if len(records) == 0 {
		records = []int64{f.Records}
	}
	if len(cells) == 0 {
		cells = []int64{f.Cell}
	}
	var points []Point
	for _, f.Records = range records {
		for _, f.Cell = range cells {
			e, err := d.Estimate(f, q)
			if err := cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			}
			points = append(points, Point{Records: f.Records, Cell: f.Cell, DASD: e.DASD.Total(), CAFS: e.CAFS.Total(), Ratio: e.Ratio()})
		}
	}
	return points, nil
}

// Share is one kind of query in a mix.
type Share struct {
	Query
	// Weight is how often it is made, in proportion to the others.
	Weight float64
}

// Option is one way to store a file.
type Option struct {
	Organization Organization
	// Cell is the cell size on CAFS, and zero for a conventional disk.
	Cell int64
	// Mean is the time of one query, averaged over the mix, and Times that of each of its entries.
	Mean  float64
	Times []float64
}

// Advise ranks every organization, on a conventional disk and on CAFS with every cell size, by its mean time for a mix
// of queries. It ignores the file's own organization and cell. A file with no index serves a Skip by scanning.
//
// Among equals a conventional disk comes first, then the cell that is nearest to [Device.DefaultCell], then the simpler
// organization.
func (d Device) Advise(ctx context.Context, f File, mix []Share) ([]Option, error) {
	total, err := d.validateMix(f, mix)
	if err := cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	cells, natural := d.CellSizes(), d.DefaultCell()
	slices.SortStableFunc(cells, func(a, b int64) int { return cmp.Compare(max(a-natural, natural-a), max(b-natural, natural-b)) })
	var options []Option
	for _, cell := range append([]int64{0}, cells...) {
		f.Cell = max(cell, 1)
		for f.Organization = Sequential; f.Organization <= Hashed; f.Organization++ {
			o := Option{Organization: f.Organization, Cell: cell}
			for _, share := range mix {
				if share.Operation == Skip && f.Organization != Indexed {
					share.Operation = Scan
				}
				e := d.estimate(f, share.Query)
				millis := e.CAFS.Total()
				if cell == 0 {
					millis = e.DASD.Total()
				}
				o.Times, o.Mean = append(o.Times, millis), o.Mean+millis*share.Weight/total
			}
			options = append(options, o)
		}
	}
	rank(options)
	return options, nil
}

// rank sorts options by mean time, and keeps the order of those that differ by rounding alone.
func rank(options []Option) {
	for i := range options {
		for _, earlier := range options[:i] {
			if max(options[i].Mean, earlier.Mean) <= min(options[i].Mean, earlier.Mean)*(1+tie) {
				options[i].Mean = earlier.Mean
			}
		}
	}
	slices.SortStableFunc(options, func(a, b Option) int { return cmp.Compare(a.Mean, b.Mean) })
}

// validateMix returns the total weight.
func (d Device) validateMix(f File, mix []Share) (total float64, err error) {
	if err := cmp.Or(d.validate(), valid.Limit("the length of mix", len(mix), MaxMix, "merge queries that are alike")); err != nil {
		return 0, err
	}
	if len(mix) == 0 {
		return 0, solver.Invalid("mix", "empty", "it must list at least one query")
	}
	for i, share := range mix {
		field := fmt.Sprintf("mix[%d]", i)
		if err := cmp.Or(share.validate(field+".query", d), valid.Range(field+".weight", share.Weight, 1e-12, 1e15)); err != nil {
			return 0, err
		}
		total += share.Weight
	}
	f.Organization, f.Cell = Indexed, 1
	return total, f.validate(d)
}
