package report

import (
	"bytes"
	"math"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

func row(id pb.Solver, cache, stall int64, extraSlots int32) *pb.CompareRow {
	return &pb.CompareRow{
		Solver: id, CacheSize: cache, DiskCount: 2, BestLowerBound: 100, Gap: float64(stall-100) / 200,
		Result: &pb.SolveResponse{
			StallTime: stall, ElapsedTime: 100 + stall, ExtraSlots: extraSlots, Effort: &pb.Effort{SolveTime: durationpb.New(0)},
			Timeline: &pb.Timeline{BucketTime: 100 + stall, StallTimes: []int64{stall}},
		},
	}
}

func render(t *testing.T, p Page) string {
	t.Helper()
	var page bytes.Buffer
	if err := WriteHTML(&page, p); err != nil {
		t.Fatal(err)
	}
	for _, broken := range []string{"NaN", "Inf", "ZgotmplZ", "<script"} {
		if strings.Contains(page.String(), broken) {
			t.Errorf("the page holds %q", broken)
		}
	}
	return page.String()
}

func TestUsersTextStaysText(t *testing.T) {
	const text = `=1<script>alert("x")</script>`
	c := &pb.CompareResponse{Warnings: []string{text}, Rows: []*pb.CompareRow{{Failure: &pb.Failure{Message: text}}}}
	if page := render(t, Page{Title: text, Notes: []string{text}, Comparison: c}); strings.Count(page, "&lt;script&gt;") != 5 {
		t.Errorf("the text is not shown five times:\n%s", page)
	}
	var file bytes.Buffer
	if err := WriteCSV(&file, c); err != nil || !strings.Contains(file.String(), `,"'=1<script>`) {
		t.Errorf("%s, %v", &file, err)
	}
}

func TestExtraSlotsAreMarkedAndNeverWin(t *testing.T) {
	rows := []*pb.CompareRow{row(pb.Solver_SOLVER_KAMATH_FLOW, 4, 90, 1), row(pb.Solver_SOLVER_AUTO, 4, 102, 0), row(pb.Solver_SOLVER_LRU, 4, 304, 0)}
	for _, more := range [][]*pb.CompareRow{nil, {row(pb.Solver_SOLVER_AUTO, 8, 100, 0)}} {
		c := &pb.CompareResponse{TotalServiceTime: 100, Rows: append(rows, more...)}
		testbin.WantText(t, render(t, Page{Comparison: c}), "uses extra slots: not comparable", `class="extra"`,
			"With a cache of 4 blocks on 2 disks, auto takes 50.0% less time than lru, and is within 1.00% of the best possible.")
	}
}

func TestASolverIsDrawnAsItsEntrySays(t *testing.T) {
	entry := &pb.SolverInfo{Solver: pb.Solver_SOLVER_LRU, Color: "#123456", LineStyle: pb.LineStyle_LINE_STYLE_DOTTED}
	page := render(t, Page{Comparison: &pb.CompareResponse{}, Solvers: []*pb.SolverInfo{entry}})
	testbin.WantText(t, page, ".s11 { --c: #123456; --dashes: 2 4; }")
}

func TestAGapIsNeverRoundedDown(t *testing.T) {
	for gap, want := range map[float64]string{0: "0%", 1e-9: "0.01%", 0.012341: "1.24%"} {
		if got := phrase.Gap(gap); got != want {
			t.Errorf("%v reads %s, want %s", gap, got, want)
		}
	}
}

func TestAxesHoldTheirValues(t *testing.T) {
	for most := 1.0; most < 1<<53; most = math.Ceil(most * 1.37) {
		for _, a := range []*axis{linearAxis("", most), gapAxis(-0.01, most)} {
			if top, bottom := a.at(most), a.at(0); top < 0 || top >= bottom || bottom > 100 || len(a.Ticks) < 2 || len(a.Ticks) > 13 {
				t.Fatalf("up to %v: %v to %v, with ticks %v", most, bottom, top, a.Ticks)
			}
		}
	}
}
