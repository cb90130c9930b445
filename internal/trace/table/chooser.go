package table

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/solver"
)

// chooser picks the columns of a table of unknown origin, by the options and then by the header.
type chooser struct {
	b     *record.Builder
	s     *Sample
	roles []Role
}

// beginChosen picks the columns and starts the builder.
func beginChosen(b *record.Builder, s *Sample, k kind) (*parser, error) {
	c := chooser{b: b, s: s, roles: make([]Role, s.Width)}
	choices := []struct {
		role              Role
		field, name, what string
		column            int
	}{
		{role: ID, field: "id_column", name: b.Options.Columns.ID, what: "ids"},
		{role: Size, field: "size_column", name: b.Options.Columns.Size, what: "sizes"},
		{role: Op, field: "op_column", name: b.Options.Columns.Op, what: "operations"},
		{role: Device, field: "device_column", name: b.Options.Columns.Device, what: "devices"},
	}
	for i, choice := range choices {
		var err error
		if choices[i].column, err = c.chosen(choice.role, choice.field, choice.name); err != nil {
			return nil, err
		}
	}
	for i, choice := range choices {
		if choice.name == "" {
			choices[i].column = c.byHeading(choice.role)
		}
	}
	id, size, op := choices[0].column, choices[1].column, choices[2].column
	if id < 0 {
		return nil, c.askForID()
	}
	p := &parser{kind: k, roles: c.roles, header: s.Header, ops: commonOps, words: b.Options.StringIDs || !s.numeric[id]}
	p.numeric = s.strictColumns(&b.Options)
	u := record.Units{Offset: c.heading(id).unit}
	if size >= 0 {
		u.Size, u.Expand = cmp.Or(c.heading(size).unit, 1), b.Options.Columns.Size != ""
	}
	if err := c.settleOps(p, op); err != nil {
		return nil, err
	}
	if err := b.Begin(u); err != nil {
		return nil, err
	}
	if size >= 0 && !b.UsesSizes() { // A column that is not used may hold anything.
		c.roles[size] = Text
	}
	var used []string
	for _, choice := range choices {
		if choice.column >= 0 && c.roles[choice.column] == choice.role {
			used = append(used, choice.what+" from "+p.describe(choice.column))
		}
	}
	if s.Width > 1 {
		b.Note("Took %s; --id-column and its like choose others.", record.List(used, "and"))
	}
	return p, nil
}

// settleOps decides how the operation column, if any, is read.
func (c *chooser) settleOps(p *parser, column int) error {
	opts := &c.b.Options
	switch {
	case len(opts.ReadOps) > 0 && column < 0:
		return solver.Invalid("read_ops", record.Quote([]byte(strings.Join(opts.ReadOps, ","))), "it needs an operation column, so give --op-column")
	case len(opts.ReadOps) > 0:
		p.ops = chosenOps(opts.ReadOps)
	case column < 0 && opts.Operations != record.ReadsAndWrites && c.s.Width > 1:
		return solver.Invalid("op_column", "not set", "--operations needs to know which column holds them, so give --op-column")
	case column >= 0 && opts.Columns.Op == "" && opts.Operations == record.ReadsAndWrites:
		// Nothing depends on the column, so words that are unknown must not stop the read.
		p.ops = &Vocabulary{Parse: func(field []byte) (record.Op, bool) {
			meaning, _ := commonOps.Parse(field)
			return meaning, true
		}}
		if _, known := commonOps.Parse(c.s.first(column)); !known {
			c.roles[column] = Text
			c.b.Note("The values of %s are not known as reads or writes; --read-ops lists those that mean a read.", p.describe(column))
		}
	}
	return nil
}

// first returns the first record's field in a column.
func (s *Sample) first(column int) []byte {
	if len(s.Rows) == 0 || column >= len(s.Rows[0].Fields) {
		return nil
	}
	return s.Rows[0].Fields[column]
}

func (c *chooser) heading(column int) heading {
	if column >= len(c.s.Header) {
		return heading{}
	}
	h := headingOf(c.s.Header[column])
	if h.role != c.roles[column] {
		return heading{}
	}
	return h
}

// chosen gives a role to the column that an option names, and returns it, or -1 if it names none.
func (c *chooser) chosen(r Role, field, name string) (int, error) {
	if name == "" || name == "none" && r != ID {
		return -1, nil
	}
	column := slices.Index(c.s.Header, name)
	if column < 0 {
		column = slices.IndexFunc(c.s.Header, func(h string) bool { return Normalize(h) == Normalize(name) })
	}
	if n, err := strconv.Atoi(name); err == nil && n >= 1 && n <= c.s.Width {
		column = n - 1
	}
	switch {
	case column < 0:
		return 0, solver.Invalid(field, record.Quote([]byte(name)), "%s has no such column, so give %s", c.b.Name, c.choices())
	case c.roles[column] != Text:
		return 0, solver.Invalid(field, record.Quote([]byte(name)), "another option has taken that column")
	}
	c.roles[column] = r
	return column, nil
}

// byHeading gives a role to the one free column whose heading asks for it, and returns it, or -1.
func (c *chooser) byHeading(r Role) int {
	if r == ID && c.s.Width == 1 {
		c.roles[0] = r
		return 0
	}
	for _, vague := range []bool{false, true} {
		var found []int
		for column, name := range c.s.Header {
			if h := headingOf(name); h.role == r && h.vague == vague && c.roles[column] == Text {
				found = append(found, column)
			}
		}
		if len(found) == 1 {
			c.roles[found[0]] = r
			return found[0]
		}
		if len(found) > 1 {
			break
		}
	}
	return -1
}

func (c *chooser) choices() string {
	numbers := fmt.Sprintf("a number from 1 to %d", c.s.Width)
	if c.s.Header == nil {
		return numbers
	}
	var names []string
	for _, name := range c.s.Header[:min(len(c.s.Header), 20)] {
		names = append(names, record.Quote([]byte(name)))
	}
	return strings.Join(names, ", ") + " or " + numbers
}

func (c *chooser) askForID() error {
	first := slices.Concat(c.s.Rows, c.s.above)[0]
	var likely string
	for _, f := range c.s.Resembles {
		likely += fmt.Sprintf(" (%s, if it is %s)", f.Name, f.Title)
	}
	return solver.Invalid(fmt.Sprintf("%s, line %d", c.b.Name, first.line), record.Quote(first.text),
		"expected one id a line, a known format, or a header that names one column of ids; "+
			"choose the column with --id-column (%s), or name the format with --format%s", c.choices(), likely)
}
