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
	if _, plain := record.ParsePlain(value); plain || json.Valid(value) {
		return true
	}
	return json.Valid(stringOrNonNumber.ReplaceAllFunc(value, func(match []byte) []byte {
		if match[0] == '"' {
			return match
		}
		return []byte("null")
	}))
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
