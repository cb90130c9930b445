package report

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"

	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/present/csvtext"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Table returns a comparison for people: a header, and the cells of each row.
func Table(c *pb.CompareResponse) (header []string, rows [][]string) {
	header = []string{"Disks", "Cache", "Solver", "Stall", "Elapsed", "Fetches", "Gap", "Extra slots", "Solve time", "Note"}
	for _, row := range c.GetRows() {
		figures := []string{"-", "-", "-", "-", "-", "-"}
		if r := row.GetResult(); r != nil {
			figures = texts(r.GetStallTime(), r.GetElapsedTime(), r.GetFetchCount(), phrase.Gap(row.GetGap()), r.GetExtraSlots(), "-")
			if r.GetEffort() != nil {
				figures[5] = units.FormatSeconds(solveSeconds(row))
			}
		}
		cells := append(texts(row.GetDiskCount(), row.GetCacheSize(), names.Of(row.GetSolver())), figures...)
		rows = append(rows, append(cells, phrase.RowNote(row)))
	}
	return header, rows
}

// WriteCSV writes a comparison for programs and spreadsheets. The column kind tells the rows of the table ("row") from the
// answers to a stall target ("least-cache").
func WriteCSV(w io.Writer, c *pb.CompareResponse) error {
	lines := [][]string{{
		"kind", "disk_count", "cache_size", "solver", "stall_time", "elapsed_time", "fetch_count", "best_lower_bound", "gap",
		"extra_slots", "solve_seconds", "proved", "status", "error",
	}}
	for _, row := range c.GetRows() {
		line := texts("row", row.GetDiskCount(), row.GetCacheSize(), names.Of(row.GetSolver()))
		if r := row.GetResult(); r != nil {
			optimal := r.GetExtraSlots() == 0 && r.GetStallTime() == row.GetBestLowerBound()
			line = append(line, texts(r.GetStallTime(), r.GetElapsedTime(), r.GetFetchCount(), row.GetBestLowerBound(),
				row.GetGap(), r.GetExtraSlots(), solveSeconds(row), optimal)...)
		}
		lines = append(lines, withError(line, len(lines[0]), row.GetFailure()))
	}
	for _, a := range c.GetLeastCaches() {
		line := texts("least-cache", a.GetDiskCount(), "", names.Of(a.GetSolver()))
		if a.CacheSize != nil {
			line[2] = fmt.Sprint(a.GetCacheSize())
		}
		if a.GetFailure() == nil {
			line = append(line, texts(a.GetStallTime(), a.GetElapsedTime(), "", "", "", "", "", a.GetProved())...)
		}
		lines = append(lines, withError(line, len(lines[0]), a.GetFailure()))
	}
	return csv.NewWriter(w).WriteAll(lines)
}

func withError(line []string, width int, failure *pb.Failure) []string {
	line = append(line, make([]string, width-2-len(line))...)
	return append(line, cmp.Or(failure.GetCode(), "OK"), csvtext.Protect(failure.GetMessage()))
}

func texts(values ...any) []string {
	cells := make([]string, len(values))
	for i, value := range values {
		if x, ok := value.(float64); ok {
			cells[i] = strconv.FormatFloat(x, 'f', -1, 64)
		} else {
			cells[i] = fmt.Sprint(value)
		}
	}
	return cells
}

func solveSeconds(row *pb.CompareRow) float64 {
	return row.GetResult().GetEffort().GetSolveTime().AsDuration().Seconds()
}
