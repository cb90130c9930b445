package table

import (
	"bytes"
	"slices"
	"unicode"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

const (
	// sampleRows is how many rows the shape of a table is judged from.
	sampleRows = 1000
	// MaxTitles bounds the lines above the first record, blank lines and comments aside.
	MaxTitles = 20
)

// Row is a line of a sample.
type Row struct {
	line   int64
	text   []byte
	Fields [][]byte // Without the empty ones at the end.
}

// Sample is the shape of a table, judged from its first lines.
type Sample struct {
	delimiter byte
	Width     int       // The number of columns.
	numeric   []bool    // By column, whether it holds numbers.
	above     []Row     // Titles, and the header.
	Header    []string  // Nil if there is none.
	Rows      []Row     // The first records.
	Resembles []*Schema // The formats that it could be, though nothing confirms them.
}

// NewSample judges a table by the head of its text. With allIDs, no line is a title or a header.
func NewSample(text *stream.Lines, opts *record.Options, allIDs bool) *Sample {
	rows := firstRows(text)
	s := &Sample{}
	var given bool
	if s.delimiter, given = ParseDelimiter(opts.Delimiter); !given {
		s.delimiter = detectDelimiter(rows)
	}
	s.Rows = splitRows(rows, s.delimiter)
	s.measure()
	if opts.StringIDs && s.Width == 1 {
		s.numeric[0] = false
	}
	if !allIDs {
		s.findHeader(opts)
	}
	if s.Header == nil && len(text.LastComment) > 0 {
		// Some tools write the header as a comment.
		comment := splitRows([]Row{{text: stream.Trim(bytes.TrimLeft(text.LastComment, "#/"))}}, s.delimiter)
		if len(comment) == 1 && len(comment[0].Fields) == s.Width && s.Width > 1 && s.delimiter != anyBlanks && namesColumns(comment[0], opts) {
			s.Header = texts(comment[0].Fields)
		}
	}
	s.measure()
	s.widen(len(s.Header))
	return s
}

// strictColumns says, by column, whether a word among its numbers is an error.
func (s *Sample) strictColumns(opts *record.Options) []bool {
	if opts.StringIDs {
		return nil
	}
	return s.numeric
}

// widen adds the columns that most rows leave empty.
func (s *Sample) widen(width int) {
	for ; s.Width < width; s.Width++ {
		s.numeric = append(s.numeric, mostlyNumeric(s.Rows, s.Width))
	}
}

// firstRows returns the lines of the head that are neither blank nor comments. There is at least one.
func firstRows(text *stream.Lines) []Row {
	var rows []Row
	number := text.Number
	for line := range bytes.Lines(text.Head) {
		number++
		if partial := !text.Whole && line[len(line)-1] != '\n'; partial && len(rows) > 0 || len(rows) == sampleRows {
			break
		}
		if !stream.IsIgnored(stream.Trim(line)) {
			rows = append(rows, Row{line: number, text: bytes.Clone(bytes.TrimSuffix(line, []byte("\n")))})
		}
	}
	return rows
}

// splitRows fills in the fields, and drops the rows that have none.
func splitRows(rows []Row, delimiter byte) []Row {
	var out []Row
	for i := 0; i < len(rows); i++ {
		r, s := rows[i], splitter{delimiter: delimiter}
		fields := s.split(r.text)
		for s.open && delimiter != anyBlanks && i+1 < len(rows) && rows[i+1].line-r.line < maxQuotedLines {
			i++
			r.text = slices.Concat(r.text, []byte("\n"), rows[i].text)
			fields = s.split(r.text)
		}
		if r.Fields = filled(fields); len(r.Fields) > 0 {
			out = append(out, r)
		}
	}
	return out
}

// detectDelimiter returns the first of tab, semicolon, comma and bar that most lines hold outside quotes.
func detectDelimiter(rows []Row) byte {
	rows = rows[:min(len(rows), 100)]
	for _, delimiter := range []byte("\t;,|") {
		s := splitter{delimiter: delimiter}
		var holding, gapped int
		last := false
		for _, r := range rows {
			fields := s.split(stream.Trim(r.text))
			if last = len(fields) > 1; last {
				holding++
			}
			if bytes.Contains(r.text, []byte("\t\t")) {
				gapped++
			}
		}
		aligned := delimiter == '\t' && gapped > 0 && sameWidth(rows) // Runs of tabs line columns up.
		if (2*holding > len(rows) || 2*holding == len(rows) && last) && !aligned {
			return delimiter
		}
	}
	// Under a lone heading such as "key", blanks are part of the ids.
	if only := stream.SplitBlanks(nil, rows[0].text); len(rows) > 1 && len(only) == 1 && headingOf(string(only[0])).role == ID &&
		!record.LooksNumeric(stream.SplitBlanks(nil, stream.Trim(rows[1].text))[0]) {
		return noDelimiter
	}
	return anyBlanks
}

func sameWidth(rows []Row) bool {
	width := len(stream.SplitBlanks(nil, rows[0].text))
	return !slices.ContainsFunc(rows, func(r Row) bool { return len(stream.SplitBlanks(nil, r.text)) != width })
}

// measure takes the commonest width, and calls a column numeric if at least half of it is. Rows without a number may
// be titles, so they decide the width only if there are no others.
func (s *Sample) measure() {
	votes := map[int]int{}
	for _, r := range s.Rows {
		votes[len(r.Fields)]++
		if slices.ContainsFunc(r.Fields, record.LooksNumeric) && !isProse(r) {
			votes[len(r.Fields)] += 2
		}
	}
	s.Width = 0
	for _, r := range s.Rows {
		if votes[len(r.Fields)] > votes[s.Width] {
			s.Width = len(r.Fields)
		}
	}
	s.numeric = make([]bool, s.Width)
	for column := range s.numeric {
		lower := s.Rows[len(s.Rows)/2:] // In a short table, titles may outnumber the records.
		s.numeric[column] = mostlyNumeric(s.Rows, column) || 2*countNumbers(lower, column) > len(lower)
	}
}

func mostlyNumeric(rows []Row, column int) bool { return 2*countNumbers(rows, column) >= len(rows) }

func countNumbers(rows []Row, column int) int {
	numbers := 0
	for _, r := range rows {
		if column < len(r.Fields) && record.LooksNumeric(r.Fields[column]) {
			numbers++
		}
	}
	return numbers
}

// findHeader moves the titles and the header from rows to above.
func (s *Sample) findHeader(opts *record.Options) {
	n, unknown := 0, 0
	for i, r := range s.Rows[:min(len(s.Rows), MaxTitles)] {
		full, last := len(r.Fields) >= s.Width, i == len(s.Rows)-1
		if !s.isText(r) {
			break
		}
		if full && namesColumns(r, opts) && (s.delimiter != anyBlanks || len(r.Fields) == s.Width || i == 0 && last) {
			n, s.Header = i+1, texts(r.Fields)
			break
		}
		if last {
			break
		}
		if len(r.Fields) != s.Width {
			if n == i {
				n++
			}
			continue
		}
		// Words above numbers are a header, whatever they say. More such rows need a known header below them.
		if !slices.Contains(s.numeric, true) {
			break
		}
		if unknown++; unknown == 1 || s.Width > 1 {
			n, s.Header = i+1, texts(r.Fields)
		}
	}
	s.above, s.Rows = s.Rows[:n], s.Rows[n:]
}

// isText reports whether a row cannot be a record, not even a damaged one.
func (s *Sample) isText(r Row) bool {
	if len(r.Fields) != s.Width {
		return isProse(r) || !slices.ContainsFunc(r.Fields, startsAsNumber)
	}
	var columns, numbers int
	for column, numeric := range s.numeric {
		if numeric {
			columns++
			if startsAsNumber(r.Fields[column]) {
				numbers++
			}
		}
	}
	return 2*numbers < columns || columns == 0 || s.delimiter == anyBlanks && isProse(r)
}

func startsAsNumber(field []byte) bool {
	field = bytes.TrimLeft(field, "+-.'")
	return len(field) > 0 && record.IsDigit(field[0])
}

// isProse reports whether a row has at least two words, and at least as many words as numbers.
func isProse(r Row) bool {
	var words, numbers int
	for _, field := range r.Fields {
		for _, token := range bytes.Fields(field) {
			switch {
			case record.LooksNumeric(token):
				numbers++
			case bytes.ContainsFunc(token, unicode.IsLetter):
				words++
			}
		}
	}
	return words >= 2 && words >= numbers
}

// MostlyRising reports whether a column, such as a time or a record number, seldom falls from row to row.
func MostlyRising(rows []Row, column int) bool {
	var falls int
	var before []byte
	for _, r := range rows {
		if column >= len(r.Fields) {
			continue
		}
		whole, _, _ := bytes.Cut(r.Fields[column], []byte("."))
		if len(whole) < len(before) || len(whole) == len(before) && bytes.Compare(whole, before) < 0 {
			falls++
		}
		before = whole
	}
	return 5*falls <= len(rows)
}

func texts(fields [][]byte) []string {
	out := make([]string, len(fields))
	for i, field := range fields {
		out[i] = string(field)
	}
	return out
}

// MayBeIDs reports whether the table is a lone line of numbers alone, or of words alone.
func (s *Sample) MayBeIDs() bool {
	return len(s.Rows) == 1 && s.Header == nil && !slices.Contains(s.numeric, !s.numeric[0])
}
