package table

import (
	"bytes"
	"unicode"
	"unicode/utf8"

	"github.com/ioplan/ioplan/internal/trace/stream"
)

// Delimiters that are not a character of the text.
const (
	anyBlanks   = ' '
	noDelimiter = '\n'
)

func ParseDelimiter(name string) (byte, bool) {
	switch name {
	case "tab", `\t`, "\t":
		return '\t', true
	case "space", " ":
		return anyBlanks, true
	case "none":
		return noDelimiter, true
	}
	if len(name) != 1 || name == `"` || name[0] >= utf8.RuneSelf {
		return 0, false
	}
	return name[0], unicode.IsPunct(rune(name[0])) || unicode.IsSymbol(rune(name[0]))
}

// splitter cuts lines into fields, trimmed and without their quotes. The fields last until the next call.
type splitter struct {
	delimiter byte
	fields    [][]byte
	unquoted  []byte
	// open says that the last line ended inside quotes.
	open bool
}

func (s *splitter) split(line []byte) [][]byte {
	s.fields, s.unquoted, s.open = s.fields[:0], s.unquoted[:0], false
	if s.delimiter == anyBlanks {
		line = stream.Trim(line)
	} else if bytes.IndexByte(line, '"') < 0 { // Most lines have no quotes.
		fields, delimiter, start := s.fields, s.delimiter, 0
		for i, c := range line {
			if c == delimiter {
				field := line[start:i]
				if i == start || !stream.IsVisible(field[0]) || !stream.IsVisible(line[i-1]) {
					field = stream.Trim(field)
				}
				fields, start = append(fields, field), i+1
			}
		}
		s.fields = append(fields, stream.Trim(line[start:]))
		return s.fields
	}
	for more := true; more; {
		var field []byte
		field, line, more = s.cut(line)
		s.fields = append(s.fields, field)
	}
	return s.fields
}

// cut takes the first field off a line.
func (s *splitter) cut(line []byte) (field, rest []byte, more bool) {
	end := s.fieldEnd(line, 0)
	field = stream.Trim(line[:end])
	if len(field) > 0 && field[0] == '"' {
		var after int
		field, after = s.unquote(line, bytes.IndexByte(line, '"')+1)
		end = s.fieldEnd(line, after)
		if tail := stream.Trim(line[after:end]); len(tail) > 0 { // It was not a quoted field after all.
			field = line[:end]
		}
		field = stream.Trim(field)
	}
	if end == len(line) {
		return field, nil, false
	}
	rest = line[end+1:]
	if s.delimiter == anyBlanks {
		for len(rest) > 0 && stream.IsBlank(rest[0]) {
			rest = rest[1:]
		}
		return field, rest, len(rest) > 0 && (rest[0] != '#' || len(rest) > 1 && !stream.IsBlank(rest[1])) // A comment may follow.
	}
	return field, rest, true
}

func (s *splitter) fieldEnd(line []byte, i int) int {
	if s.delimiter == anyBlanks {
		for i < len(line) && (line[i] > ' ' || !stream.IsBlank(line[i])) {
			i++
		}
		return i
	}
	for i < len(line) && line[i] != s.delimiter {
		i++
	}
	return i
}

// unquote reads from just after an opening quote, and returns the text and the place after the closing one.
func (s *splitter) unquote(line []byte, i int) ([]byte, int) {
	start := len(s.unquoted)
	for ; i < len(line); i++ {
		if line[i] == '"' {
			if i++; i == len(line) || line[i] != '"' {
				return s.unquoted[start:], i
			}
		}
		s.unquoted = append(s.unquoted, line[i])
	}
	s.open = true
	return s.unquoted[start:], i
}

// filled returns the fields up to the last that is not empty.
func filled(fields [][]byte) [][]byte {
	for len(fields) > 0 && len(fields[len(fields)-1]) == 0 {
		fields = fields[:len(fields)-1]
	}
	return fields
}
