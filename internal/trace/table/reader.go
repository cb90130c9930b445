// Package table reads rows of columns, from delimited text or from JSON.
//
// A [Sample] of the first rows tells the delimiter, the titles and the header. Each column then gets a [Role], from a
// format's [Schema] or from the options and the headings (chooser.go), and a parser turns rows into records.
package table

import (
	"bytes"
	"slices"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

// maxQuotedLines bounds the lines of a field in quotes.
const maxQuotedLines = 20

// ReadIDs reads a table in which every field is an id.
func ReadIDs(b *record.Builder, text *stream.Lines, s *Sample) error {
	t := newReader(b, text, s, &parser{roles: []Role{ID}, header: s.Header, words: b.Options.StringIDs || !s.numericIDs()})
	if t.manyIDs = s.Width > 1; t.manyIDs && len(s.Rows) > 1 {
		b.Note("Each line holds several ids; --id-column takes just one column.")
	}
	if err := b.Begin(record.Units{}); err != nil {
		return err
	}
	return t.read(s)
}

// ReadChosen reads a table whose columns the options and the header choose.
func ReadChosen(b *record.Builder, text *stream.Lines, s *Sample) error {
	p, err := beginChosen(b, s, chosenColumns)
	if err != nil {
		return err
	}
	return newReader(b, text, s, p).read(s)
}

// Read reads a table that has the schema's columns.
func (f *Schema) Read(b *record.Builder, text *stream.Lines, s *Sample) error {
	if err := b.Begin(f.Units); err != nil {
		return err
	}
	return newReader(b, text, s, f.parser(s, &b.Options)).read(s)
}

// numericIDs reports whether at least half of all fields are numbers.
func (s *Sample) numericIDs() bool {
	if s.Width == 1 {
		return s.numeric[0]
	}
	balance := 0
	for _, r := range s.Rows {
		for _, field := range r.Fields {
			if balance--; record.LooksNumeric(field) {
				balance += 2
			}
		}
	}
	return balance >= 0
}

// reader reads the records of a table.
type reader struct {
	b        *record.Builder
	text     *stream.Lines
	parser   *parser
	splitter splitter
	manyIDs  bool // Whether each field is an id.

	record record.Record
	joined []byte
}

func newReader(b *record.Builder, text *stream.Lines, s *Sample, p *parser) *reader {
	return &reader{b: b, text: text, parser: p, splitter: splitter{delimiter: s.delimiter}}
}

// skipAbove passes over the titles and the header.
func (t *reader) skipAbove(s *Sample) error {
	p := t.parser
	expected := p.kind == fixedColumns && p.schema.OwnHeader != nil || p.kind == chosenColumns && s.Width > 1
	for _, r := range s.above[:min(len(s.above), 3)] {
		if !slices.Equal(texts(r.Fields), s.Header) {
			t.b.Note("Skipped line %d, %s, as a title.", r.line, record.Quote(stream.Trim(r.text)))
		} else if !expected {
			t.b.Note("Skipped line %d, %s, as a header.", r.line, record.Quote(stream.Trim(r.text)))
		}
	}
	for t.text.Number+1 < s.Rows[0].line {
		if _, err := t.text.Next(); err != nil {
			return err
		}
	}
	return nil
}

func (t *reader) read(s *Sample) error {
	if err := t.skipAbove(s); err != nil {
		return err
	}
	numeric := t.parser.kind == plainIDs || t.parser.kind == fixedColumns && t.splitter.delimiter == anyBlanks &&
		!slices.ContainsFunc(t.parser.roles, func(r Role) bool { return r != Number && r != Start && r != Size })
	for {
		line, err := t.text.Next()
		if err != nil {
			return stream.UnlessEOF(err)
		}
		if numeric && t.parser.parseNumbers(line, &t.record) {
			err = t.b.Add(&t.record)
		} else if !stream.IsIgnored(stream.Trim(line)) {
			err = t.addLine(line)
		}
		if err != nil {
			return t.text.Fault(err)
		}
	}
}

func (t *reader) addLine(line []byte) error {
	fields := t.splitter.split(line)
	if t.splitter.open {
		var err error
		if fields, err = t.splitOnward(line); err != nil {
			return err
		}
	}
	used := filled(fields)
	width, f := len(t.parser.roles), t.parser.schema
	switch {
	case len(used) == 0 || t.repeatsHeader(used):
		return nil
	case t.manyIDs:
		for i := range used {
			if err := t.addRow(used[i:]); err != nil {
				return err
			}
		}
		return nil
	case len(used) > width && f != nil && f.LooseKey:
		end := len(used) - width + 2
		fields = slices.Replace(used, 1, end, bytes.Join(used[1:end], []byte{t.splitter.delimiter}))
	case len(fields) < width || len(used) > width && (f == nil || !f.Extra):
		return t.wrongWidth(line, len(used))
	}
	return t.addRow(fields)
}

func (t *reader) addRow(fields [][]byte) error {
	if err := t.parser.parse(fields, &t.record); err != nil {
		return err
	}
	return t.b.Add(&t.record)
}

// splitOnward reads on to the closing quote of a field that holds line ends.
func (t *reader) splitOnward(line []byte) ([][]byte, error) {
	start := t.text.Number
	t.joined = append(t.joined[:0], line...)
	for t.splitter.delimiter != anyBlanks && t.text.Number-start < maxQuotedLines && len(t.joined) <= stream.MaxLine {
		more, err := t.text.Next()
		if stream.UnlessEOF(err) != nil {
			return nil, err
		} else if err != nil {
			break
		}
		t.joined = append(append(t.joined, '\n'), more...)
		if fields := t.splitter.split(t.joined); !t.splitter.open {
			return fields, nil
		}
	}
	t.text.Number = start
	first, _, _ := bytes.Cut(t.joined, []byte("\n"))
	return nil, record.BadValue("", first, "a closing quote")
}

// repeatsHeader knows the header again, where files have been joined. Among words in one column, it is just a word.
func (t *reader) repeatsHeader(fields [][]byte) bool {
	header := t.parser.header
	if len(fields) != len(header) || len(header) == 1 && t.parser.words {
		return false
	}
	return slices.EqualFunc(fields, header, func(field []byte, name string) bool { return string(field) == name })
}

func (t *reader) wrongWidth(line []byte, got int) error {
	switch t.parser.kind {
	case plainIDs:
		return record.BadValue("", line, "one id, as on the other lines; put an id with blanks in quotes, or pick a column with --id-column")
	case chosenColumns:
		return record.BadValue("", line, "%s like the other lines, not %d; the line may be cut off, or need quotes or another --delimiter",
			record.Count(int64(len(t.parser.roles)), "column"), got)
	}
	return record.BadValue("", line, "the %s of %s, not %d; the line may be cut off, or the file need another --format",
		record.Count(int64(len(t.parser.roles)), "column"), t.parser.schema.Title, got)
}
