package report

import (
	"cmp"
	"slices"

	"github.com/ioplan/ioplan/internal/present/phrase"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// style is how a series is drawn. Marker is an SVG path around the origin, and may be empty.
type style struct{ Color, Dashes, Marker string }

const grey = "#8a929b"

var limitStyle = style{Color: "currentColor", Dashes: "3 3"}

// dashes is indexed by pb.LineStyle less 1.
var dashes = []string{"none", "7 5", "2 4", "10 4 2 4", "16 6"}

// markers are a circle, a square, triangles that point up and down, a diamond, a cross and a plus.
var markers = []string{
	"M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0", "M-3.5-3.5h7v7h-7z", "M0-4.5l4.5 8h-9z", "M0 4.5l4.5-8h-9z", "M0-5l5 5-5 5-5-5z",
	"M-4-4l8 8m0-8l-8 8", "M0-5v10m-5-5h10",
}

// palette gives each row name one style for the whole page.
type palette map[string]style

// newPalette takes the colours and the line styles from the solvers' entries. A solver with several rows to a setting
// keeps its colour, and takes the next line style for each. Markers go round in the order of the rows.
func newPalette(rows []*pb.CompareRow, solvers []*pb.SolverInfo) palette {
	p, variants, marker := palette{}, map[pb.Solver]int{}, 0
	for _, row := range rows {
		name, id := phrase.RowName(row), row.GetSolver()
		if _, done := p[name]; done {
			continue
		}
		var entry *pb.SolverInfo
		if i := slices.IndexFunc(solvers, func(s *pb.SolverInfo) bool { return s.GetSolver() == id }); i >= 0 {
			entry = solvers[i]
		}
		line := max(int(entry.GetLineStyle())-1, 0) + variants[id]
		p[name] = style{cmp.Or(entry.GetColor(), grey), dashes[line%len(dashes)], markers[marker%len(markers)]}
		variants[id]++
		marker++
	}
	return p
}

func (p palette) of(row *pb.CompareRow) style { return p[phrase.RowName(row)] }
