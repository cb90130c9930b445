package trace

import (
	"bytes"
	"fmt"

	"github.com/ioplan/ioplan/internal/present/csvtext"
)

// layout turns the fields of a row into a record.
type layout struct {
	format *format
	roles  []role
	header []string
	ops    *vocabulary
	words  bool // Whether ids are text.
	// numeric says, by column, whether a device must be a number.
	numeric []bool

	device []byte
}

// describe names a column for a person.
func (l *layout) describe(column int) string {
	if column >= len(l.header) || l.header[column] == "" {
		return fmt.Sprintf("column %d", column+1)
	}
	name := quote([]byte(l.header[column]))
	if l.format == jsonFormat || l.format == jsonLinesFormat {
		return "key " + name
	}
	return fmt.Sprintf("column %d (%s)", column+1, name)
}

// parse reads a row that has a field for each role.
func (l *layout) parse(fields [][]byte, r *record) error {
	r.device = nil
	for column, role := range l.roles {
		field, ok := fields[column], true
		switch role {
		case roleText:
		case roleNumber:
			ok = looksNumeric(field)
		case roleID, roleKey, roleStart:
			if role == roleKey || role == roleID && l.words {
				field = l.restore(field)
				r.id, ok = parseWord(field), len(field) > 0
			} else if value, plain := parsePlain(field); plain {
				r.id.set(value)
			} else {
				r.id, ok = parseInteger(field)
			}
		case roleSize:
			r.size, ok = parseSize(field)
		case roleOp:
			r.op, ok = l.ops.parse(field)
		case roleDevice:
			field = l.restore(field)
			ok = len(field) > 0 && (column >= len(l.numeric) || !l.numeric[column] || looksNumeric(field))
			if r.device != nil { // A host and its disk.
				l.device = append(append(append(l.device[:0], r.device...), '/'), field...)
				field = l.device
			}
			r.device = field
		}
		if !ok {
			return l.reject(column, fields[column])
		}
	}
	return nil
}

// parseNumbers is a quick way to split and parse a line of plain decimals with one space between each two. It is for
// layouts without operations or devices, and reports whether the line is of that kind.
func (l *layout) parseNumbers(line []byte, r *record) bool {
	const mostDigits = 18 // Such a number is an int64.
	end := -1
	for _, role := range l.roles {
		if end >= 0 && (end == len(line) || line[end] != ' ') {
			return false
		}
		start, value := end+1, uint64(0)
		for end = start; end < len(line) && isDigit(line[end]); end++ {
			value = 10*value + uint64(line[end]-'0')
		}
		if n := end - start; n == 0 || n > mostDigits || n > 1 && line[start] == '0' {
			return false
		}
		if role == roleSize {
			r.size = value
		} else if role != roleNumber {
			r.id.set(value)
		}
	}
	return end == len(line)
}

// restore drops the apostrophe that keeps a spreadsheet from running a cell as a formula.
func (l *layout) restore(field []byte) []byte {
	if l.format == csvFormat && len(field) > 0 && field[0] == '\'' {
		return []byte(csvtext.Restore(string(field)))
	}
	return field
}

func (l *layout) reject(column int, field []byte) error {
	var expected string
	switch role := l.roles[column]; {
	case role == roleOp:
		expected = l.ops.expected
	case role == roleDevice && len(field) > 0:
		expected = "a number, as most devices here are; --string-ids takes them as text"
	case role == roleDevice:
		expected = "the name of a device"
	case grouped.Match(field):
		expected = "a whole number without a decimal point or marks between thousands"
	case role == roleNumber:
		expected = "a number"
	case role == roleSize:
		expected = "a size: a whole number, 0 or more"
	case len(field) == 0:
		expected = "an id"
	case role == roleStart:
		expected = "a whole number"
	case looksNumeric(field) && bytes.ContainsAny(field, "eE"):
		expected = "a whole number with all its digits, which a spreadsheet may have rounded away; --string-ids takes ids as text"
	default:
		expected = "a whole number, as most ids here are; --string-ids takes ids as text"
	}
	if l.format.roles != nil {
		expected += fmt.Sprintf(", as in %s; --format names another format", l.format.title)
	}
	part := l.describe(column)
	if len(l.roles) == 1 {
		part = ""
	}
	return badValue(part, field, "%s", expected)
}
