package table

import (
	"strings"

	"github.com/ioplan/ioplan/internal/trace/record"
)

// Vocabulary reads the operation column of a table.
type Vocabulary struct {
	Expected string
	Parse    func(field []byte) (record.Op, bool)
}

// commonOps serves tables of unknown origin. It leaves out 0 and 1, which tools use both ways round.
var commonOps = Words("a word such as read or write; --read-ops lists the values that mean a read",
	"r rd read reads ra rm rs get gets load 28 0x28 88 0x88",
	"w wr write writes ws wm wsm wfs fws fwfs set put store update insert add replace cas append prepend delete incr decr 2a 0x2a 8a 0x8a",
	"d ds discard trim unmap f flush sync fsync")

// Words makes a vocabulary from lists of words in lower case.
func Words(expected, reads, writes, others string) *Vocabulary {
	meanings := map[string]record.Op{}
	for meaning, words := range map[record.Op]string{record.Read: reads, record.Write: writes, record.Other: others} {
		for word := range strings.FieldsSeq(words) {
			meanings[word] = meaning
		}
	}
	return &Vocabulary{Expected: expected, Parse: func(field []byte) (record.Op, bool) {
		var lower [8]byte
		if len(field) > len(lower) {
			return record.Unstated, false
		}
		for i, c := range field {
			if lower[i] = c; 'A' <= c && c <= 'Z' {
				lower[i] += 'a' - 'A'
			}
		}
		meaning, ok := meanings[string(lower[:len(field)])]
		return meaning, ok
	}}
}

// chosenOps takes the given values for reads, and all others for writes.
func chosenOps(reads []string) *Vocabulary {
	return &Vocabulary{Expected: "an operation", Parse: func(field []byte) (record.Op, bool) {
		for _, read := range reads {
			if strings.EqualFold(read, string(field)) {
				return record.Read, true
			}
		}
		return record.Write, len(field) > 0
	}}
}
