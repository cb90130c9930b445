package table

import (
	"slices"
	"strings"

	"github.com/ioplan/ioplan/internal/trace/record"
)

// Role is what a column holds.
type Role uint8

const (
	Text   Role = iota // Anything; it is ignored.
	Number             // A number that is checked and ignored, such as a time.
	ID                 // An id: numbers or words, as the first rows show.
	Key                // An id that is always a word.
	Start              // An id that is always a number.
	Size
	Op
	Device
)

// heading is what a column's name says about it.
type heading struct {
	role Role
	unit int64 // In bytes, or sameUnit. Zero if the name does not say.
	// vague marks a name that yields to another of the same role: beside "block", "id" numbers the rows.
	vague bool
}

var headings = func() map[string]heading {
	all := map[string]heading{}
	for names, h := range map[string]heading{
		"block blocks blockid blockno blocknum blocknumber blk blkno page pageid pageno pagenumber key objid objectid " +
			"object obj item itemid url startblock firstblock": {role: ID},
		"id ids name address addr request requests path":                     {role: ID, vague: true},
		"lbn lba sector startsector startlba":                                {role: ID, unit: record.Sector},
		"offset byteoffset offsetbytes":                                      {role: ID, unit: 1},
		"size length len bytes objsize objectsize iosize sizebytes":          {role: Size, unit: 1},
		"sectors nrsectors sectorcount":                                      {role: Size, unit: record.Sector},
		"count blockcount nblocks numblocks":                                 {role: Size, unit: record.SameUnit},
		"op operation opcode optype rw r/w rwbs iotype":                      {role: Op},
		"type action cmd command":                                            {role: Op, vague: true},
		"device dev deviceid disk diskid disknumber volume volumeid asu lun": {role: Device},
		"file filename":             {role: Device, vague: true},
		"time timestamp ts version": {role: Number},
	} {
		for name := range strings.FieldsSeq(names) {
			all[name] = h
		}
	}
	return all
}()

func headingOf(name string) heading { return headings[Normalize(name)] }

// namesColumns reports whether a row is a header that names the column of the ids.
func namesColumns(r Row, opts *record.Options) bool {
	return !slices.ContainsFunc(r.Fields, record.LooksNumeric) && slices.ContainsFunc(r.Fields, func(field []byte) bool {
		return headingOf(string(field)).role == ID || len(field) > 0 && Normalize(string(field)) == Normalize(opts.Columns.ID)
	})
}

// Normalize drops from a name what people vary: letter case, blanks and joining marks.
func Normalize(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(" _-.#\u00a0", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}

// NamesIDs reports whether a heading names a column of ids.
func NamesIDs(name string) bool { return headingOf(name).role == ID }
