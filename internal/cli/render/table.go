// Package render prints for the commands: tables, JSON, notes, progress and errors.
package render

import (
	"fmt"
	"io"
	"text/tabwriter"
)

// Table aligns rows of cells. Call Flush at the end.
type Table struct{ *tabwriter.Writer }

// NewTable starts a table.
func NewTable(w io.Writer) Table { return Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

// Row adds a row of cells.
func (t Table) Row(cells ...any) {
	for i, cell := range cells {
		if i > 0 {
			fmt.Fprint(t, "\t")
		}
		fmt.Fprint(t, cell)
	}
	fmt.Fprintln(t)
}

// Line adds a row of a label and a formatted text.
func (t Table) Line(label, format string, args ...any) { t.Row(label, fmt.Sprintf(format, args...)) }
