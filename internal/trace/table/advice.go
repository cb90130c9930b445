package table

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/solver"
)

// askForID is the error of a table whose column of ids is unknown. It leads with the flags that the data points to.
func (c *chooser) askForID() error {
	s := c.s
	var lead, likely string
	if key := s.likelyKey(s.columns()); key != "" {
		lead = "try --id-column " + key + ", or "
	} else if column := slices.IndexFunc(s.columns(), s.holdsAddresses); column >= 0 && !s.json {
		lead = fmt.Sprintf("column %d looks like hexadecimal addresses, so try --id-column %s --offset-unit 1 --block-size 4096, or ", column+1, s.flagValue(column))
	} else if s.looksWrapped() {
		lead = "the columns look alike, so if every field is an id give --format ids, or else "
	}
	for _, f := range s.Resembles {
		likely += fmt.Sprintf(" (%s, if it is %s)", f.Name, f.Title)
	}
	if s.Header == nil && !s.json && lead == "" && !slices.Contains(s.numeric, !s.numeric[0]) {
		likely += " (ids, if every field is an id)"
	}
	first := slices.Concat(s.Rows, s.above)[0]
	return solver.Invalid(fmt.Sprintf("%s, line %d", c.b.Name, first.line), record.Quote(first.text),
		"expected one id a line, a known format, or a header that names one column of ids; "+
			"%schoose the column with --id-column (%s), or name the format with --format%s", lead, s.choices(), likely)
}

func (s *Sample) choices() string {
	numbers := fmt.Sprintf("a number from 1 to %d", s.Width)
	if s.Header == nil {
		return numbers
	}
	return s.names(s.columns()) + " or " + numbers
}

// names lists the headings of some columns.
func (s *Sample) names(columns []int) string {
	var names []string
	for _, column := range columns[:min(len(columns), 20)] {
		if column < len(s.Header) {
			names = append(names, record.Quote([]byte(s.Header[column])))
		}
	}
	return strings.Join(names, ", ")
}

var plainHeading = regexp.MustCompile(`^[A-Za-z_][\w.-]{0,60}$`)

// flagValue returns what names some columns on a command line.
func (s *Sample) flagValue(columns ...int) string {
	var names []string
	for _, column := range columns {
		if column < len(s.Header) && plainHeading.MatchString(s.Header[column]) {
			names = append(names, s.Header[column])
		} else {
			names = append(names, strconv.Itoa(column+1))
		}
	}
	return strings.Join(names, ",")
}

// likelyKey returns those of some columns that look most like the key, as --id-column would name them, or "".
func (s *Sample) likelyKey(columns []int) string {
	best, bestRank := -1, 0
	var parts []int
	for _, column := range columns {
		h, rank := s.heading(column), 0
		switch {
		case s.json && s.brackets[column] == '{', len(s.inside(column)) > 0:
			continue
		case h.role == ID && !h.vague:
			rank = 4
		case s.holdsLists(column, &record.Options{}):
			rank = 3
		case h.role == ID, h.likely:
			rank = 2
		case h.scope:
			rank = 1
		}
		if rank > bestRank || rank == bestRank && rank == 2 && s.repeats(column) {
			best, bestRank = column, rank
		}
		if h.scope {
			parts = append(parts, column)
		}
	}
	if best < 0 {
		return ""
	}
	return s.flagValue(append(slices.DeleteFunc(parts, func(column int) bool { return column == best }), best)...)
}

// holdsAddresses reports whether a column is hexadecimal, and too short for hashes unless it has 0x.
func (s *Sample) holdsAddresses(column int) bool {
	return s.isHex(column) && len(s.first(column)) <= 12 ||
		s.mostly(column, func(field []byte) bool { return bytes.HasPrefix(field, []byte("0x")) && record.IsHex(field) })
}

// looksWrapped reports whether a table could be one list of ids in several lines: its values wander among the columns,
// or run on along the rows.
func (s *Sample) looksWrapped() bool {
	if s.Header != nil || s.json || s.Width < 3 || slices.Contains(s.numeric, !s.numeric[0]) {
		return false
	}
	firstColumn, wandering := map[string]int{}, map[string]bool{}
	var fields, followers int
	var last uint64
	for _, r := range s.Rows {
		for column, field := range r.Fields {
			value, _ := record.ParsePlain(field)
			fields, followers, last = fields+1, followers+count(value == last+1), value
			if first, seen := firstColumn[string(field)]; !seen {
				firstColumn[string(field)] = column
			} else if first != column {
				wandering[string(field)] = true
			}
		}
	}
	return 4*len(wandering) >= len(firstColumn) || 2*followers > fields
}

// watch warns once a column that is not read has another value than the usual one.
type watch struct {
	column  int
	usual   string
	warning string
}

func (w *watch) fires(b *record.Builder, fields [][]byte) bool {
	if w.column >= len(fields) || string(fields[w.column]) == w.usual {
		return false
	}
	b.Warn("%s", w.warning)
	return true
}

var totalRow = regexp.MustCompile(`^(?i:(grand )?totals?|sum):?$`)

var pathLike = regexp.MustCompile(`^[\w.~-]*/\S*[A-Za-z]\S*$|^[\w-]+\.[a-z]\w{1,6}$`)

// suspect warns of whatever casts doubt on the key: ids that never repeat, and columns that seem to belong to it.
func (c *chooser) suspect(ids []int) {
	s, p, o := c.s, c.p, c.opts
	var others []int
	for column, role := range p.roles[:s.Width-len(s.nested)] {
		if role == Text {
			others = append(others, column)
		}
	}
	for _, n := range s.nested { // Beside a nested id, its siblings count too.
		if p.roles[n.column] == Text && slices.ContainsFunc(ids, func(id int) bool { return slices.Contains(s.inside(n.parent), id) }) {
			others = append(others, n.column)
		}
	}
	for _, column := range others {
		h, name := s.heading(column), p.describe(column)
		switch first := s.first(column); {
		case h.repeat && o.Columns.Repeat == "" && s.numeric[column]:
			warning := fmt.Sprintf("Each record counts once, though %s looks like a repeat count; --repeat-column %s applies it", name, s.flagValue(column))
			if h.role == Size {
				warning += fmt.Sprintf(", and --size-column %s takes it as a run of blocks", s.flagValue(column))
			}
			p.watches = append(p.watches, watch{column, "1", warning + "."})
		case o.Columns.Device != "none" && (h.scope || h.role == Device || h.host && slices.Contains(p.roles, Device) ||
			h.role == ID && h.unit != 0 && !c.isOffset() || h.likely && s.heading(ids[0]).scope ||
			s.Header == nil && s.mostly(column, pathLike.Match)) && !s.follows(column, ids):
			key := append([]int{column}, ids...)
			if h.unit != 0 || h.likely && s.heading(ids[0]).scope {
				key = append(slices.Clone(ids), column)
			}
			p.watches = append(p.watches, watch{column, string(first), fmt.Sprintf(
				"Blocks are told apart without %s, which varies and looks like a part of the key; --id-column %s includes it.", name, s.flagValue(key...))})
		}
	}
	if o.RealUnits {
		c.suspectMeasures(others)
	}
	for _, k := range p.key {
		switch lengths := len(s.bareLengths(k.column)); {
		case s.json || o.StringIDs:
		case k.hex && !o.HexIDs && !c.isOffset():
			c.b.Note("The ids in %s are hexadecimal.", p.describe(k.column))
		case lengths > 1:
			c.b.Warn("The values of %s were taken as lists of ids; --string-ids takes each whole, as one id.", p.describe(k.column))
		case lengths == 1:
			c.b.Warn("Each value of %s was taken whole, as one id, which --string-ids confirms; lists of ids need square brackets.", p.describe(k.column))
		}
	}
	if h := s.heading(ids[0]); h.role == ID && !h.vague { // Only another such heading can then cast doubt on it.
		others = slices.DeleteFunc(others, func(column int) bool { h := s.heading(column); return h.role != ID && !h.likely })
	}
	c.suspectRowNumbers(others)
	c.b.AtEnd(func(t *record.Trace) {
		last := t.Requests[len(t.Requests)-1]
		if name := t.LocalName(last); totalRow.MatchString(name) && slices.Index(t.Requests, last) == len(t.Requests)-1 {
			c.b.Warn("The last record, %s, was taken as a request; if it only sums the others, remove it or give --first %d.",
				record.Quote([]byte(name)), len(t.Requests)-1)
		}
	})
}

// suspectMeasures warns of the first column that seems to hold sizes, and likewise durations, if none is read.
func (c *chooser) suspectMeasures(others []int) {
	for _, m := range []struct {
		read       bool
		heading    *regexp.Regexp
		what, flag string
	}{
		{c.b.UsesSizes() || c.opts.Columns.Size != "" || c.opts.Expand != nil, sizeHeading, "sizes", "--size-column"},
		{c.opts.TimeGaps || c.opts.Columns.Duration != "", durationHeading, "durations", "--duration-column"},
	} {
		at := slices.IndexFunc(others, func(column int) bool { return column < len(c.s.Header) && m.heading.MatchString(c.s.Header[column]) })
		if !m.read && at >= 0 {
			c.b.Warn("The %s in %s were not read; %s %s takes them, and %[3]s none confirms that they do not count.",
				m.what, c.p.describe(others[at]), m.flag, c.s.flagValue(others[at]))
		}
	}
}

func (c *chooser) isOffset() bool {
	return c.opts.OffsetUnit != 0 || c.unit(c.p.key[0].column, ID) != 0
}

// suspectRowNumbers warns if the ids never repeat, though another column that could be the key does.
func (c *chooser) suspectRowNumbers(others []int) {
	s := c.s
	best, most := -1, 1
	for _, column := range others {
		h, score := s.heading(column), s.distinct(column)
		if h.role == ID || h.likely || h.scope {
			score *= sampleRows
		}
		if (h.role == Text || h.role == ID) && score > most && s.distinct(column) > 1 && s.repeats(column) && !s.mostly(column, isCommonOp) {
			best, most = column, score
		}
	}
	c.b.AtEnd(func(t *record.Trace) {
		if best >= 0 && len(t.Requests) == len(t.IDs) {
			c.b.Warn("No id in %s repeats, so it may only number the rows; the values of %s do, and --id-column %s takes them.",
				c.p.describe(c.p.key[0].column), c.p.describe(best), s.flagValue(best))
		}
	})
}

// follows reports whether the sample shows that the ids decide a column's value, so that it adds nothing to them.
func (s *Sample) follows(column int, ids []int) bool {
	valueOf, confirmed := map[string]string{}, 0
	for _, r := range s.Rows {
		var key []byte
		for _, id := range ids {
			if bytes.HasPrefix(r.field(id), []byte("[")) {
				return false
			}
			key = appendPart(key, r.field(id), false)
		}
		value, seen := valueOf[string(key)]
		if seen && value != string(r.field(column)) {
			return false
		} else if seen {
			confirmed++
		}
		valueOf[string(key)] = string(r.field(column))
	}
	return s.distinct(column) > 1 && (s.whole && confirmed > 0 || confirmed >= 20)
}
