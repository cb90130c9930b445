package table

import (
	"maps"
	"slices"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

// Schema gives the columns of a format that fixes them.
type Schema struct {
	Name, Title string // Those of the format.
	Units       record.Units
	Roles       []Role
	Optional    int  // How many columns at the end may be absent.
	Extra       bool // Whether more columns may follow.
	Blanks      bool // Whether blanks separate the columns, rather than commas or the like.
	Ops         *Vocabulary
	// LooseKey says that the second column is a key that may hold the delimiter, without quotes.
	LooseKey bool
	// OwnHeader, if set, gives the roles of the headings that the format's own header has, in any order.
	OwnHeader map[string]Role
	// Plausible, if set, is a further check of the first rows.
	Plausible func(rows []Row) bool
}

// Heads reports whether a header is the format's own.
func (f *Schema) Heads(header []string) bool {
	var names []string
	for _, name := range header {
		if _, ok := f.OwnHeader[Normalize(name)]; ok {
			names = append(names, Normalize(name))
		}
	}
	slices.Sort(names)
	return len(names) > 0 && slices.Equal(names, slices.Sorted(maps.Keys(f.OwnHeader)))
}

// parser fits the columns to a table.
func (f *Schema) parser(s *Sample, opts *record.Options) *parser {
	roles := f.Roles
	switch {
	case f.Heads(s.Header):
		roles = make([]Role, s.Width)
		for column, name := range s.Header {
			roles[column] = f.OwnHeader[Normalize(name)]
		}
	case s.Width < len(roles):
		roles = roles[:max(s.Width, len(roles)-f.Optional)]
	case f.Extra:
		roles = append(slices.Clone(roles), make([]Role, s.Width-len(roles))...)
	}
	id := slices.Index(roles, ID)
	words := opts.StringIDs || id >= 0 && id < s.Width && !s.numeric[id]
	return &parser{kind: fixedColumns, schema: f, roles: roles, header: s.Header, ops: f.Ops, words: words, numeric: s.strictColumns(opts)}
}

// Fits says how well a table suits the schema, and how many rows of the sample are records of the format. A few bad ones do not rule it out,
// so that the error can name the first of them.
func (f *Schema) Fits(s *Sample, opts *record.Options) (stream.Fit, int) {
	if s.Width < len(f.Roles)-f.Optional || s.Width > len(f.Roles) && !f.Extra {
		return stream.FitsNot, 0
	}
	p := f.parser(s, opts)
	for column, name := range s.Header {
		says, is := headingOf(name).role, p.roles[column]
		if is == Start || is == Key {
			is = ID
		}
		if says > Number && says != is && is != Text || says == Number && is > Number {
			return stream.FitsNot, 0
		}
	}
	var sound []Row
	for _, r := range s.Rows {
		if len(r.Fields) == len(p.roles) && p.parse(r.Fields, &record.Record{}) == nil {
			sound = append(sound, r)
		}
	}
	switch {
	case 2*len(sound) < len(s.Rows):
		return stream.FitsNot, 0
	case s.Width < len(f.Roles),
		s.delimiter != '\t' && f.Blanks != (s.delimiter == anyBlanks),
		f.Plausible != nil && !f.Plausible(sound):
		return stream.FitsWeakly, len(sound)
	}
	return stream.FitsWell, len(sound)
}
