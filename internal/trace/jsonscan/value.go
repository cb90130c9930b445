package jsonscan

import (
	"bytes"
	"encoding/json"
	"iter"
	"regexp"

	"github.com/ioplan/ioplan/internal/trace/record"
)

// stringOrNonNumber finds what Python writes for numbers that JSON lacks, and the strings in which it does not count.
var stringOrNonNumber = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|NaN|-?Infinity`)

// Valid reports whether a value is JSON, in which NaN and Infinity may stand for numbers. The other functions of this
// package take only valid values.
func Valid(value []byte) bool {
	if skipSimple(value, 0, 2) == len(value) || json.Valid(value) {
		return true
	}
	return json.Valid(stringOrNonNumber.ReplaceAllFunc(value, func(match []byte) []byte {
		if match[0] == '"' {
			return match
		}
		return []byte("null")
	}))
}

// skipSimple returns the end of the value at i if it is valid and of the simplest kind, and otherwise -1: a plain
// number, a string without escapes, or as many levels of brackets around those as depth says. It is the quick way for
// nearly all records.
func skipSimple(data []byte, i, depth int) int {
	if i >= len(data) {
		return -1
	}
	switch c := data[i]; {
	case c == '"':
		for i++; i < len(data) && data[i] >= ' ' && data[i] != '\\'; i++ {
			if data[i] == '"' {
				return i + 1
			}
		}
	case record.IsDigit(c):
		for i++; c != '0' && i < len(data) && record.IsDigit(data[i]); {
			i++
		}
		return i
	case depth > 0 && (c == '{' || c == '['):
		// In an object a key follows the bracket and each comma, and a colon follows the key.
		for mark := c; ; mark = data[i] {
			if i++; i < len(data) && data[i] == ' ' {
				i++
			}
			isKey := c == '{' && mark != ':'
			start := i
			if i = skipSimple(data, i, depth-1); i < 0 || i == len(data) || isKey != (data[i] == ':') || isKey && data[start] != '"' {
				return -1
			}
			if data[i] == c+2 { // The closing bracket.
				return i + 1
			} else if data[i] != ',' && !isKey {
				return -1
			}
		}
	}
	return -1
}

// Check returns a fault unless a value is valid.
func Check(value []byte) error {
	if Valid(value) {
		return nil
	}
	return record.BadValue("", value, "valid JSON; if the file is not JSON, name its format with --format")
}

// cut takes the first value off the inside of an array or object. It is empty at the closing bracket.
func cut(inside []byte) (value, rest []byte) {
	for inside[0] <= ' ' || inside[0] == ',' || inside[0] == ':' {
		inside = inside[1:]
	}
	n, _ := valueLength(inside)
	return inside[:n], inside[n:]
}

// Elements yields the values in an array.
func Elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for value, rest := cut(array[1:]); len(value) > 0 && yield(value); {
			value, rest = cut(rest)
		}
	}
}

// Members yields the text of each key of an object, and its value.
func Members(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for key, rest := cut(object[1:]); len(key) > 0; key, rest = cut(rest) {
			var value []byte
			if value, rest = cut(rest); !yield(Text(key), value) {
				return
			}
		}
	}
}

// Text returns the text of a string, nothing for null and NaN, and any other value as it is.
func Text(value []byte) []byte {
	switch {
	case len(value) == 0 || string(value) == "null" || string(value) == "NaN":
		return nil
	case value[0] != '"':
		return value
	case bytes.IndexByte(value, '\\') < 0:
		return value[1 : len(value)-1]
	}
	var text string
	_ = json.Unmarshal(value, &text) // It is a valid string.
	return []byte(text)
}
