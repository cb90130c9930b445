package table

import (
	"bytes"
	"iter"
	"regexp"
	"slices"
	"strconv"

	"github.com/ioplan/ioplan/internal/trace/jsonscan"
	"github.com/ioplan/ioplan/internal/trace/record"
)

// keyPart is a column of the ids.
type keyPart struct {
	column     int
	words, hex bool // How its values are read. With neither, they are integers.
	list       bool // Whether it holds lists, of which each element is a request.
}

func (k *keyPart) parse(field []byte) (record.ID, bool) {
	switch {
	case k.hex:
		return record.ParseHex(field)
	case k.words:
		return record.ParseWord(field), len(field) > 0
	}
	return record.ParseInteger(field)
}

// keyPart judges a column by the sample. Offsets are numbers in any case.
func (s *Sample) keyPart(column int, offsets bool, opts *record.Options) keyPart {
	k := keyPart{column: column, list: s.holdsLists(column, opts)}
	numeric := s.numeric[column]
	if k.list {
		balance := 0
		for field := range s.values(column) {
			for element := range elements(field, s.json) {
				if balance--; record.LooksNumeric(element) {
					balance += 2
				}
			}
		}
		numeric = balance >= 0
	}
	k.hex = opts.HexIDs || !opts.StringIDs && (offsets || numeric) && s.isHex(column)
	k.words = !k.hex && (opts.StringIDs || !numeric && (opts.OffsetUnit == 0 || !offsets))
	return k
}

// isHex reports whether a column holds hexadecimal numbers without 0x. One short value with a letter may be a typing error.
func (s *Sample) isHex(column int) bool {
	lettered := 0
	for i, r := range s.Rows {
		switch {
		case column >= len(r.Fields):
		case !record.IsHex(r.Fields[column]):
			if i >= min(MaxTitles, len(s.Rows)/2) || s.headed { // It may be a title or the header.
				return false
			}
		case bytes.ContainsAny(r.Fields[column], "abcdefABCDEF") && !bytes.ContainsAny(r.Fields[column], "xX"):
			if lettered++; len(r.Fields[column]) > 4 {
				lettered++
			}
		}
	}
	return lettered > 1
}

var (
	// bracketedList matches lists as JSON, Python and NumPy print them.
	bracketedList = regexp.MustCompile(`^\[\s*((-?\d+|'[^']*'|"[^"]*")[\s,;]*)*\]$`)
	bareList      = regexp.MustCompile(`^\d+([ ;|,]+\d+)+$`)
	textObject    = regexp.MustCompile(`^\{\s*["'].*\}$`)
)

func (s *Sample) holdsLists(column int, opts *record.Options) bool {
	if s.json {
		return s.brackets[column] == '['
	}
	return !opts.StringIDs && (s.mostly(column, bracketedList.Match) || len(s.bareLengths(column)) > 1)
}

// bareLengths returns the lengths of the lists in a column, if it holds numbers with marks between them and no brackets.
func (s *Sample) bareLengths(column int) map[int]bool {
	lengths, several := map[int]bool{}, 0
	for field := range s.values(column) {
		if bareList.Match(field) && !record.Grouped.Match(field) {
			several++
		} else if _, plain := record.ParsePlain(field); !plain {
			return nil
		}
		lengths[len(slices.Collect(elements(field, false)))] = true
	}
	if 2*several < len(s.Rows) {
		return nil
	}
	return lengths
}

// elements yields the text of each element of a list. Any other value is a list of one.
func elements(field []byte, json bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		switch {
		case !json:
			textElements(bytes.TrimSuffix(bytes.TrimPrefix(field, []byte("[")), []byte("]")), yield)
		case len(field) == 0 || field[0] != '[' || !jsonscan.Valid(field):
			yield(field)
		default:
			for element := range jsonscan.Elements(field) {
				if element[0] == '[' || element[0] == '{' {
					element = nil // It is no id.
				}
				if !yield(jsonscan.Text(element)) {
					return
				}
			}
		}
	}
}

func textElements(list []byte, yield func([]byte) bool) {
	const marks = " \t\n,;|"
	for list = bytes.TrimLeft(list, marks); len(list) > 0; list = bytes.TrimLeft(list, marks) {
		element := list
		if list[0] == '\'' || list[0] == '"' {
			element, list, _ = bytes.Cut(list[1:], list[:1])
		} else if end := bytes.IndexAny(list, marks); end >= 0 {
			element, list = list[:end], list[end:]
		} else {
			list = nil
		}
		if !yield(element) {
			return
		}
	}
}

// appendPart adds a part to a name, after a slash. Without the quotes, ("a/b", "c") would be named as ("a", "b/c") is.
func appendPart(name, part []byte, first bool) []byte {
	if !first {
		name = append(name, '/')
	}
	if !slices.ContainsFunc(part, func(c byte) bool { return c == '/' || c == '"' }) {
		return append(name, part...)
	}
	return append(append(append(name, '"'), bytes.ReplaceAll(part, []byte(`"`), []byte(`""`))...), '"')
}

// parseKeys fills in p.ids from a key of several columns, or with a list.
func (p *parser) parseKeys(fields [][]byte) error {
	p.ids, p.names = p.ids[:0], p.names[:0]
	if p.list < 0 {
		return p.addKey(fields, nil)
	}
	if len(fields[p.list]) == 0 {
		return record.BadValue(p.describe(p.list), nil, "a list of ids, which may be []")
	}
	for element := range elements(fields[p.list], p.kind == jsonRecords) {
		if len(element) == 0 {
			return record.BadValue(p.describe(p.list), fields[p.list], "a list whose elements are all ids")
		}
		if err := p.addKey(fields, element); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) addKey(fields [][]byte, element []byte) error {
	start := len(p.names)
	for i := range p.key {
		k, field := &p.key[i], element
		if !k.list {
			field = p.restore(fields[k.column])
		}
		id, ok := k.parse(field)
		switch {
		case !ok:
			return p.rejectID(k, field)
		case len(p.key) == 1:
			p.ids = append(p.ids, id)
			return nil
		case id.Kind == record.SignedID && !k.hex:
			p.names = strconv.AppendInt(appendPart(p.names, nil, i == 0), int64(id.Value), 10)
		default:
			p.names = appendPart(p.names, field, i == 0)
		}
	}
	if len(p.names) > maxKeyBytes {
		return record.BadValue("the key", p.names[start:], "the keys of one record to take at most %d bytes", maxKeyBytes)
	}
	p.ids = append(p.ids, record.ID{Kind: record.WordID, Text: p.names[start:]})
	return nil
}

// maxKeyBytes bounds the joined keys of a record, which repeat the other parts for each element of a list.
const maxKeyBytes = 16 << 20
