package format

import (
	"regexp"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
	"github.com/ioplan/ioplan/internal/trace/table"
)

var fioFormat = &Format{
	Name: "fio", Title: "a fio iolog", Aliases: []string{"iolog"}, Units: record.Units{Offset: 1, Size: 1, Expand: true, Time: 1e3},
	Announces: signature(fioSignature), DecodeText: decodeFio,
}

var fioSignature = regexp.MustCompile(`(?im)^\s*fio\s+version\s+(\d+)\s+iolog\s*$`)

var (
	fioFileActions = table.Words("", "", "", "", "add open close")
	fioIOActions   = table.Words("", "read", "write", "", "trim sync datasync wait")
)

// decodeFio reads lines of "FILE add|open|close" and "FILE ACTION OFFSET LENGTH". Version 3 puts a time before each.
func decodeFio(b *record.Builder, text *stream.Lines) error {
	var all [][]byte
	var version string
	return text.Each(func(line []byte) error {
		if line[0]|0x20 == 'f' {
			if m := fioSignature.FindSubmatch(line); m != nil { // fio appends to a log, header and all.
				if version = string(m[1]); version != "2" && version != "3" {
					return record.BadValue("", line, "an iolog of version 2 or 3")
				}
				text.Counts.Headers++
				return nil
			}
		}
		if version == "" {
			if text.Counts.Titles++; text.Counts.Titles > table.MaxTitles || text.Whole && !fioSignature.Match(text.Head) {
				return record.BadValue("", line, `"fio version 2 iolog" or "fio version 3 iolog"; check --format`)
			}
			return nil
		}
		all = stream.SplitBlanks(all[:0], line)
		if version == "2" {
			if b.TimeUnit() != 0 {
				return record.BadValue("", line, "a time before it, for --time-gaps; an iolog has those from version 3")
			}
			return addFioLine(b, line, all, 0)
		}
		if !record.LooksNumeric(all[0]) {
			return record.BadValue("column 1", all[0], "a time in microseconds, as version 3 puts before each line")
		}
		var time uint64
		if b.TimeUnit() != 0 {
			time, _, _ = record.ParseTime(all[0], b.TimeUnit())
		}
		return addFioLine(b, line, all[1:], time)
	})
}

func addFioLine(b *record.Builder, line []byte, fields [][]byte, time uint64) error {
	const expected = `"FILE add|open|close" or "FILE read|write|trim|sync|datasync|wait OFFSET LENGTH"`
	switch len(fields) {
	case 2:
		if _, ok := fioFileActions.Parse(fields[1]); ok {
			b.Pass()
			return nil
		}
	case 4:
		op, okOp := fioIOActions.Parse(fields[1])
		start, okStart := record.ParseSize(fields[2])
		size, okSize := record.ParseSize(fields[3])
		if okOp && okStart && okSize {
			return b.Add(&record.Record{ID: record.UnsignedID(start), Size: size, Op: op, Device: fields[0], Time: time})
		}
	}
	return record.BadValue("", line, expected)
}
