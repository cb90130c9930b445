package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Positions in charts are percentages, so that the charts stretch with the page while their text keeps its size.

type plot struct {
	Caption string
	X, Y    *axis
	Series  []series
	// HasExtra reports whether a point uses extra slots.
	HasExtra bool
}

type series struct {
	Name, Class string
	Line        string
	Points      []point
}

type point struct {
	X, Y  float64
	Extra bool
	Text  string
}

// addSolvers adds a series of points for each solver.
func (p *plot) addSolvers(rows []*pb.CompareRow, place func(*pb.CompareRow) (x, y float64)) {
	for _, id := range distinct(rows, (*pb.CompareRow).GetSolver) {
		s := series{Name: names.Of(id), Class: solverClass(id)}
		for _, row := range filter(rows, func(row *pb.CompareRow) bool { return row.GetSolver() == id }) {
			x, y := place(row)
			extra := row.GetResult().GetExtraSlots() > 0
			p.HasExtra = p.HasExtra || extra
			s.Points = append(s.Points, point{X: p.X.at(x), Y: p.Y.at(y), Extra: extra, Text: fmt.Sprintf("%s: elapsed time %d, gap %s, solved in %s",
				rowTitle(row), row.GetResult().GetElapsedTime(), phrase.Gap(row.GetGap()), units.FormatSeconds(solveSeconds(row)))})
		}
		p.Series = append(p.Series, s)
	}
}

func rowTitle(row *pb.CompareRow) string {
	return fmt.Sprintf("%s, cache of %d, %s", names.Of(row.GetSolver()), row.GetCacheSize(), phrase.Count(row.GetDiskCount(), "disk"))
}

func longest(rows []*pb.CompareRow, service int64) float64 {
	var most int64
	for _, row := range rows {
		most = max(most, row.GetResult().GetElapsedTime(), service+row.GetBestLowerBound())
	}
	return float64(most)
}

// elapsedPlot draws elapsed time against cache size, for rows of one disk count.
func elapsedPlot(rows []*pb.CompareRow, service int64) plot {
	slices.SortStableFunc(rows, func(a, b *pb.CompareRow) int { return cmp.Compare(a.GetCacheSize(), b.GetCacheSize()) })
	sizes := distinct(rows, (*pb.CompareRow).GetCacheSize)
	p := plot{
		Caption: "On " + phrase.Count(rows[0].GetDiskCount(), "disk"),
		X:       &axis{Title: "Cache size in blocks", scale: math.Log, from: math.Log(float64(sizes[0])), to: math.Log(float64(sizes[len(sizes)-1]))},
		Y:       linearAxis("Elapsed time", longest(rows, service)),
	}
	for _, size := range sizes {
		p.X.tick(float64(size), compact(float64(size)), 13)
	}
	p.addSolvers(rows, func(row *pb.CompareRow) (x, y float64) {
		return float64(row.GetCacheSize()), float64(row.GetResult().GetElapsedTime())
	})
	bound := series{Name: "lower bound", Class: "bound"}
	for _, row := range rows {
		bound.Line += fmt.Sprintf("%g,%g ", p.X.at(float64(row.GetCacheSize())), p.Y.at(float64(service+row.GetBestLowerBound())))
	}
	for i := range p.Series {
		for _, at := range p.Series[i].Points {
			p.Series[i].Line += fmt.Sprintf("%g,%g ", at.X, at.Y)
		}
	}
	p.Series = append(p.Series, bound)
	return p
}

// qualityPlot draws each row's gap against its solve time. It is nil if no row has both.
func qualityPlot(c *pb.CompareResponse) *plot {
	rows := filter(c.GetRows(), func(row *pb.CompareRow) bool { return row.GetResult().GetEffort() != nil })
	if len(rows) == 0 {
		return nil
	}
	seconds := func(row *pb.CompareRow) float64 { return max(solveSeconds(row), 1e-6) }
	quickest, slowest, least, most := math.Inf(1), 0.0, 0.0, 0.0
	for _, row := range rows {
		quickest, slowest = min(quickest, seconds(row)), max(slowest, seconds(row))
		least, most = min(least, row.GetGap()), max(most, row.GetGap())
	}
	p := &plot{
		Caption: "A point for each row of the table; lower is better",
		X:       &axis{Title: "Solve time", scale: math.Log10, from: math.Floor(math.Log10(quickest)), to: math.Floor(math.Log10(slowest)) + 1},
		Y:       gapAxis(least, most),
	}
	for power := p.X.from; power <= p.X.to; power++ {
		p.X.tick(math.Pow(10, power), units.FormatSeconds(math.Pow(10, power)*(1+1e-9)), 18)
	}
	p.addSolvers(rows, func(row *pb.CompareRow) (x, y float64) { return seconds(row), row.GetGap() })
	return p
}

type barChart struct {
	Caption string
	Bars    []bar
}

type bar struct {
	Name, Class, Label string
	Serve, Stall       float64
}

// elapsedBars draws elapsed times where there is only one cache size.
func elapsedBars(rows []*pb.CompareRow, service int64) barChart {
	first, most := rows[0], longest(rows, service)
	chart := barChart{Caption: fmt.Sprintf("With a cache of %s on %s", phrase.Count(first.GetCacheSize(), "block"), phrase.Count(first.GetDiskCount(), "disk"))}
	add := func(name, class string, stall int64) {
		share := func(time int64) float64 { return math.Round(1e4*float64(time)/most) / 100 }
		chart.Bars = append(chart.Bars, bar{name, class, fmt.Sprint(service + stall), share(service), share(stall)})
	}
	add("lower bound", "bound", first.GetBestLowerBound())
	for _, row := range rows {
		name := names.Of(row.GetSolver())
		if extra := row.GetResult().GetExtraSlots(); extra > 0 {
			name += " with " + phrase.Count(extra, "extra slot")
		}
		add(name, solverClass(row.GetSolver()), row.GetResult().GetStallTime())
	}
	return chart
}

// maxLanes keeps a page small: a lane takes about 3 kB.
const maxLanes = 150

type timelineChart struct {
	Caption string
	Elapsed int64
	Span    int64
	// Width is the number of spans; the last may be a part of one.
	Width float64
	Lanes []lane
}

type lane struct{ Name, Class, Path string }

// timelines draws the best row of each setting, then the others, while there is room.
func timelines(c *pb.CompareResponse) []timelineChart {
	rows := filter(c.GetRows(), func(row *pb.CompareRow) bool { return row.GetResult().GetTimeline() != nil })
	isBest := func(row *pb.CompareRow) bool { return phrase.Best(c, row.GetCacheSize(), row.GetDiskCount()) == row }
	var charts []timelineChart
	lanes := 0
	for _, row := range append(filter(rows, isBest), slices.DeleteFunc(rows, isBest)...) {
		t, elapsed := row.GetResult().GetTimeline(), row.GetResult().GetElapsedTime()
		if lanes += 1 + len(t.GetDisks()); lanes > maxLanes {
			break
		}
		chart := timelineChart{Caption: rowTitle(row), Elapsed: elapsed, Span: t.GetBucketTime(), Width: float64(elapsed) / float64(t.GetBucketTime())}
		chart.Lanes = append(chart.Lanes, lane{"requests", "stalls", steps(t.GetStallTimes(), t.GetBucketTime(), elapsed)})
		for disk, d := range t.GetDisks() {
			chart.Lanes = append(chart.Lanes, lane{fmt.Sprint("disk ", disk), "fetches", steps(d.GetBusyTimes(), t.GetBucketTime(), elapsed)})
		}
		charts = append(charts, chart)
	}
	return charts
}

// steps returns an SVG path, 100 high and one wide for each span, that fills each span to its share.
func steps(times []int64, span, elapsed int64) string {
	var path strings.Builder
	path.WriteString("M0 100")
	level := 100.0
	for i, time := range times {
		if next := math.Round(100 - 100*float64(time)/float64(min(span, elapsed-int64(i)*span))); next != level {
			level = next
			fmt.Fprintf(&path, "H%dV%g", i, level)
		}
	}
	fmt.Fprintf(&path, "H%dV100Z", len(times))
	return path.String()
}
