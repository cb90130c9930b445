package table

import (
	"bytes"
	"fmt"

	"github.com/ioplan/ioplan/internal/present/csvtext"
	"github.com/ioplan/ioplan/internal/trace/record"
)

// kind says how a table's columns got their roles.
type kind uint8

const (
	plainIDs      kind = iota // Every field is an id.
	fixedColumns              // A schema gives them.
	chosenColumns             // The options and the header choose them.
	jsonRecords               // Likewise, among the keys of JSON records.
)

// parser turns the fields of a row into a record.
type parser struct {
	kind   kind
	schema *Schema // Nil unless the kind is fixedColumns.
	roles  []Role
	header []string
	ops    *Vocabulary
	words  bool // Whether ids are text.
	// numeric says, by column, whether a device must be a number.
	numeric []bool

	device []byte
}

// describe names a column for a person.
func (p *parser) describe(column int) string {
	if column >= len(p.header) || p.header[column] == "" {
		return fmt.Sprintf("column %d", column+1)
	}
	name := record.Quote([]byte(p.header[column]))
	if p.kind == jsonRecords {
		return "key " + name
	}
	return fmt.Sprintf("column %d (%s)", column+1, name)
}

// parse reads a row that has a field for each role.
func (p *parser) parse(fields [][]byte, r *record.Record) error {
	r.Device = nil
	for column, role := range p.roles {
		field, ok := fields[column], true
		switch role {
		case Text:
		case Number:
			ok = record.LooksNumeric(field)
		case ID, Key, Start:
			if role == Key || role == ID && p.words {
				field = p.restore(field)
				r.ID, ok = record.ParseWord(field), len(field) > 0
			} else if value, plain := record.ParsePlain(field); plain {
				r.ID.Set(value)
			} else {
				r.ID, ok = record.ParseInteger(field)
			}
		case Size:
			r.Size, ok = record.ParseSize(field)
		case Op:
			r.Op, ok = p.ops.Parse(field)
		case Device:
			field = p.restore(field)
			ok = len(field) > 0 && (column >= len(p.numeric) || !p.numeric[column] || record.LooksNumeric(field))
			if r.Device != nil { // A host and its disk.
				p.device = append(append(append(p.device[:0], r.Device...), '/'), field...)
				field = p.device
			}
			r.Device = field
		}
		if !ok {
			return p.reject(column, fields[column])
		}
	}
	return nil
}

// parseNumbers is a quick way to split and parse a line of plain decimals with one space between each two. It is for
// tables without operations or devices, and reports whether the line is of that kind.
func (p *parser) parseNumbers(line []byte, r *record.Record) bool {
	const mostDigits = 18 // Such a number is an int64.
	end := -1
	for _, role := range p.roles {
		if end >= 0 && (end == len(line) || line[end] != ' ') {
			return false
		}
		start, value := end+1, uint64(0)
		for end = start; end < len(line) && record.IsDigit(line[end]); end++ {
			value = 10*value + uint64(line[end]-'0')
		}
		if n := end - start; n == 0 || n > mostDigits || n > 1 && line[start] == '0' {
			return false
		}
		if role == Size {
			r.Size = value
		} else if role != Number {
			r.ID.Set(value)
		}
	}
	return end == len(line)
}

// restore drops the apostrophe that keeps a spreadsheet from running a cell as a formula.
func (p *parser) restore(field []byte) []byte {
	if p.kind == chosenColumns && len(field) > 0 && field[0] == '\'' {
		return []byte(csvtext.Restore(string(field)))
	}
	return field
}

func (p *parser) reject(column int, field []byte) error {
	var expected string
	switch role := p.roles[column]; {
	case role == Op:
		expected = p.ops.Expected
	case role == Device && len(field) > 0:
		expected = "a number, as most devices here are; --string-ids takes them as text"
	case role == Device:
		expected = "the name of a device"
	case record.Grouped.Match(field):
		expected = "a whole number without a decimal point or marks between thousands"
	case role == Number:
		expected = "a number"
	case role == Size:
		expected = "a size: a whole number, 0 or more"
	case len(field) == 0:
		expected = "an id"
	case role == Start:
		expected = "a whole number"
	case record.LooksNumeric(field) && bytes.ContainsAny(field, "eE"):
		expected = "a whole number with all its digits, which a spreadsheet may have rounded away; --string-ids takes ids as text"
	default:
		expected = "a whole number, as most ids here are; --string-ids takes ids as text"
	}
	if p.schema != nil {
		expected += fmt.Sprintf(", as in %s; --format names another format", p.schema.Title)
	}
	part := p.describe(column)
	if len(p.roles) == 1 {
		part = ""
	}
	return record.BadValue(part, field, "%s", expected)
}
