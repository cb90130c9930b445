// Package encode writes a trace, as a workload file, or one request to a record in formats that the readers and other tools take.
package encode

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/ioplan/ioplan/internal/present/csvtext"
	"github.com/ioplan/ioplan/internal/trace"
	"github.com/ioplan/ioplan/solver"
)

// encoders holds the writer of each format, under the name that the readers give it.
var encoders = map[string]func(*bufio.Writer, *trace.Trace) error{
	"ids": writeIDs, "csv": writeCSV, "json": writeJSON, "jsonl": writeJSONLines,
	"lis": writeLis, "u32": writeU32, "u64": writeU64, "oracle-general": writeOracle, Workload: writeWorkload,
}

// Formats returns the formats that [Write] takes.
func Formats() []string { return slices.Sorted(maps.Keys(encoders)) }

// Check returns a [*solver.InputError] unless format is one of [Formats].
func Check(format string) error {
	if encoders[format] == nil {
		return solver.Invalid("--to", strconv.Quote(format), "it must be one of %s", strings.Join(Formats(), ", "))
	}
	return nil
}

// Write writes a trace. If the format cannot hold its ids, it writes nothing and returns a [*solver.InputError].
func Write(w io.Writer, t *trace.Trace, format string) error {
	if err := Check(format); err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(w, 64<<10)
	if err := encoders[format](buffered, t); err != nil {
		return err
	}
	return buffered.Flush()
}

// Renumber returns the trace with its blocks named 0, 1, 2, ... in order of first appearance, and no devices.
func Renumber(t *trace.Trace) *trace.Trace {
	ids := make([]int64, len(t.IDs))
	for block := range ids {
		ids[block] = int64(block)
	}
	return &trace.Trace{Requests: t.Requests, IDs: ids, Steps: t.Steps, Info: t.Info}
}

// writeEach writes the record of each request's block between a head and a tail.
func writeEach(w *bufio.Writer, t *trace.Trace, head, separator, tail string, record func(to []byte, block int32) []byte) error {
	var records []byte
	ends := make([]int, len(t.IDs)+1)
	for block := range int32(len(t.IDs)) {
		records = record(records, block)
		ends[block+1] = len(records)
	}
	for _, block := range t.Requests {
		_, _ = w.WriteString(head) // The next write repeats any error.
		if _, err := w.Write(records[ends[block]:ends[block+1]]); err != nil {
			return err
		}
		head = separator
	}
	_, err := w.WriteString(tail)
	return err
}

func writeIDs(w *bufio.Writer, t *trace.Trace) error {
	return writeEach(w, t, "", "\n", "\n", func(to []byte, block int32) []byte { return appendCell(to, t.Name(block)) })
}

func writeCSV(w *bufio.Writer, t *trace.Trace) error {
	header := "block\n"
	if t.Devices != nil {
		header = "device,block\n"
	}
	return writeEach(w, t, header, "\n", "\n", func(to []byte, block int32) []byte {
		if t.Devices != nil {
			to = append(appendCell(to, csvtext.Protect(t.DeviceNames[t.Devices[block]])), ',')
		}
		return appendCell(to, csvtext.Protect(t.LocalName(block)))
	})
}

// appendCell quotes a text that could pass for several columns, a comment or JSON.
func appendCell(to []byte, text string) []byte {
	if !strings.ContainsAny(text, `",;|`) && !strings.ContainsFunc(text, unicode.IsSpace) &&
		!strings.ContainsAny(text[:1], "#*[{<") && text != "//" {
		return append(to, text...)
	}
	return append(to, `"`+strings.ReplaceAll(text, `"`, `""`)+`"`...)
}

func writeJSON(w *bufio.Writer, t *trace.Trace) error {
	return writeEach(w, t, "[\n", ",\n", "\n]\n", func(to []byte, block int32) []byte {
		return appendValue(to, t.Name(block))
	})
}

func writeJSONLines(w *bufio.Writer, t *trace.Trace) error {
	return writeEach(w, t, "", "\n", "\n", func(to []byte, block int32) []byte {
		to = append(to, '{')
		if t.Devices != nil {
			to = append(appendValue(append(to, `"device":`...), t.DeviceNames[t.Devices[block]]), ',')
		}
		return append(appendValue(append(to, `"block":`...), t.LocalName(block)), '}')
	})
}

// appendValue writes a name as a JSON number if every JSON reader would keep all its digits, and otherwise as a string.
func appendValue(to []byte, name string) []byte {
	if n, err := strconv.ParseInt(name, 10, 54); err == nil && strconv.FormatInt(n, 10) == name {
		return append(to, name...)
	}
	text, _ := json.Marshal(name) // A string cannot fail.
	return append(to, text...)
}

// numbers returns the id of each block, for a format that holds only integers from 0 to most.
func numbers(t *trace.Trace, most uint64) ([]uint64, error) {
	ids := make([]uint64, len(t.IDs))
	for block := range ids {
		name := t.Name(int32(block))
		id, err := strconv.ParseUint(name, 10, 64)
		if err != nil || id > most || len(name) > 1 && name[0] == '0' {
			return nil, solver.Invalid("a block's name", strconv.Quote(name),
				"this format holds only plain integers from 0 to %d, so give --renumber, or choose --to csv", most)
		}
		ids[block] = id
	}
	return ids, nil
}

func writeU32(w *bufio.Writer, t *trace.Trace) error { return writePacked(w, t, 4) }

func writeU64(w *bufio.Writer, t *trace.Trace) error { return writePacked(w, t, 8) }

func writePacked(w *bufio.Writer, t *trace.Trace, size int) error {
	ids, err := numbers(t, uint64(math.MaxUint64)>>(64-8*size))
	if err != nil {
		return err
	}
	return writeEach(w, t, "", "", "", func(to []byte, block int32) []byte {
		return binary.LittleEndian.AppendUint64(to, ids[block])[:len(to)+size]
	})
}

// writeLis joins consecutive ids into runs.
func writeLis(w *bufio.Writer, t *trace.Trace) error {
	ids, err := numbers(t, math.MaxInt64)
	var record uint64
	for rest := t.Requests; len(rest) > 0 && err == nil; record++ {
		first, n := ids[rest[0]], 1
		for n < len(rest) && ids[rest[n]] == first+uint64(n) {
			n++
		}
		rest = rest[n:]
		line := append(strconv.AppendUint(w.AvailableBuffer(), first, 10), ' ')
		line = append(strconv.AppendInt(line, int64(n), 10), " 0 "...)
		_, err = w.Write(append(strconv.AppendUint(line, record, 10), '\n'))
	}
	return err
}

// writeOracle gives each request the time 0, the block size (or 1 if it is unknown), and the position of its next use.
func writeOracle(w *bufio.Writer, t *trace.Trace) error {
	ids, err := numbers(t, math.MaxUint64)
	if err != nil {
		return err
	}
	next, upcoming := make([]int32, len(t.Requests)), slices.Repeat([]int32{-1}, len(ids))
	for i, block := range slices.Backward(t.Requests) {
		next[i], upcoming[block] = upcoming[block], int32(i+1)
	}
	var record [24]byte
	binary.LittleEndian.PutUint32(record[12:], uint32(min(max(t.Info.BlockSize, 1), math.MaxUint32)))
	for i, block := range t.Requests {
		binary.LittleEndian.PutUint64(record[4:], ids[block])
		binary.LittleEndian.PutUint64(record[16:], uint64(int64(next[i])))
		if _, err := w.Write(record[:]); err != nil {
			return err
		}
	}
	return nil
}

// Caveats returns sentences on what must be known to read the written trace as the same one.
func Caveats(t *trace.Trace, format string) []string {
	var notes []string
	keepsDevices := format == "csv" || format == "jsonl"
	if len(t.DeviceNames) > 1 && !keepsDevices {
		notes = append(notes, "Devices become part of the blocks' names, so layouts will differ; --to csv keeps them apart.")
	}
	if format == Workload {
		return notes
	}
	if t.Steps != nil {
		notes = append(notes, "Steps, sizes, durations and writes are dropped; --to workload keeps them.")
	}
	var numeric, others bool
	for block := range int32(len(t.Names)) {
		name := t.Name(block)
		if keepsDevices {
			name = t.LocalName(block)
		}
		_, err := strconv.ParseFloat(name, 64)
		if err != nil {
			_, err = strconv.ParseUint(name, 0, 64) // It may be hexadecimal.
		}
		numeric, others = numeric || err == nil, others || err != nil
	}
	if numeric && others {
		notes = append(notes, "The ids mix numbers and words, so read the new file with --string-ids.")
	}
	return notes
}
