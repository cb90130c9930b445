// Package report presents comparisons: as a table, as CSV, and as one HTML page that needs no script and no network.
package report

import (
	_ "embed"
	"html/template"
	"io"
	"slices"

	"github.com/ioplan/ioplan/internal/present/phrase"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

//go:embed page.html
var pageSource string

// Page is what a report shows.
type Page struct {
	// Title names the trace.
	Title string
	// Notes say how the input was understood.
	Notes      []string
	Comparison *pb.CompareResponse
	// Solvers gives each solver its colour and line style. One that it lacks is grey and solid.
	Solvers []*pb.SolverInfo
}

// OfSolve returns a single result as a comparison, beside LRU if the result has its stall.
func OfSolve(r *pb.SolveResponse) *pb.CompareResponse {
	c := &pb.CompareResponse{RequestCount: r.GetRequestCount(), BlockCount: r.GetBlockCount(), FetchTime: r.GetFetchTime(), Warnings: r.GetWarnings()}
	c.TotalServiceTime = r.GetTotalServiceTime()
	results := []*pb.SolveResponse{r}
	if stall := r.GetLruStallTime(); r.LruStallTime != nil && r.GetSolver() != pb.Solver_SOLVER_LRU {
		results = append(results, &pb.SolveResponse{
			Solver: pb.Solver_SOLVER_LRU, StallTime: stall, ElapsedTime: r.GetTotalServiceTime() + stall, FetchCount: r.GetLruFetchCount(),
		})
	}
	for _, result := range results {
		c.Rows = append(c.Rows, &pb.CompareRow{
			Solver: result.GetSolver(), CacheSize: r.GetCacheSize(), DiskCount: int32(len(r.GetDisks())), Result: result,
			BestLowerBound: r.GetLowerBound(),
			Gap:            float64(result.GetStallTime()-r.GetLowerBound()) / float64(r.GetTotalServiceTime()+r.GetLowerBound()),
		})
	}
	return c
}

// WriteHTML writes the page.
func WriteHTML(w io.Writer, p Page) error {
	page, err := template.New("page").Funcs(template.FuncMap{"count": phrase.Count[int64]}).Parse(pageSource)
	if err != nil {
		return err
	}
	c := p.Comparison
	view := struct {
		Page
		Styles    []style
		Findings  []string
		Bars      []barChart
		Lines     []plot
		Quality   *plot
		Timelines []timelineChart
		Header    []string
		Rows      [][]string
	}{Page: p, Styles: styles(p.Solvers), Findings: phrase.Findings(c), Quality: qualityPlot(c), Timelines: timelines(c)}
	view.Header, view.Rows = Table(c)
	severalSizes := len(distinct(c.GetRows(), (*pb.CompareRow).GetCacheSize)) > 1
	for _, disks := range distinct(c.GetRows(), (*pb.CompareRow).GetDiskCount) {
		rows := filter(c.GetRows(), func(row *pb.CompareRow) bool { return row.GetDiskCount() == disks && row.GetResult() != nil })
		switch {
		case len(rows) == 0:
		case severalSizes:
			view.Lines = append(view.Lines, elapsedPlot(rows, c.GetTotalServiceTime()))
		default:
			view.Bars = append(view.Bars, elapsedBars(rows, c.GetTotalServiceTime()))
		}
	}
	return page.Execute(w, view)
}

// distinct returns the values of a key, in rising order.
func distinct[K ~int32 | ~int64](rows []*pb.CompareRow, key func(*pb.CompareRow) K) []K {
	var keys []K
	for _, row := range rows {
		keys = append(keys, key(row))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func filter(rows []*pb.CompareRow, keep func(*pb.CompareRow) bool) []*pb.CompareRow {
	return slices.DeleteFunc(slices.Clone(rows), func(row *pb.CompareRow) bool { return !keep(row) })
}
