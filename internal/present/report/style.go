package report

import (
	"fmt"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// style is how the elements of a CSS class are drawn.
type style struct{ Class, Color, Dashes string }

var dashes = map[pb.LineStyle]string{
	pb.LineStyle_LINE_STYLE_DASHED:    "6 4",
	pb.LineStyle_LINE_STYLE_DOTTED:    "2 4",
	pb.LineStyle_LINE_STYLE_DASH_DOT:  "9 3 2 3",
	pb.LineStyle_LINE_STYLE_LONG_DASH: "14 5",
}

func styles(solvers []*pb.SolverInfo) []style {
	var all []style
	for _, s := range solvers {
		if s.GetColor() != "" {
			all = append(all, style{solverClass(s.GetSolver()), s.GetColor(), dashes[s.GetLineStyle()]})
		}
	}
	return all
}

func solverClass(id pb.Solver) string { return fmt.Sprint("s", int32(id)) }
