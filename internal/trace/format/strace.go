package format

import (
	"bytes"
	"cmp"
	"regexp"
	"strconv"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

var straceFormat = &Format{
	Name: "strace", Title: "strace output", Units: record.Units{Offset: 1, Size: 1, Expand: true, Time: 1e9},
	Announces: func(text *stream.Lines) bool {
		return len(straceSignature.FindAll(text.Head[:min(len(text.Head), 8192)], 2)) > min(1, bytes.Count(text.Head, []byte("\n"))/4)
	},
	DecodeText: decodeStrace,
}

var straceSignature = regexp.MustCompile(
	`(?m)^[ \t]*(\[pid +\d+\] |\d+ +)?([\d:.]+ +)?[a-z_][a-z_\d]*\(.*(\) += (-?\d|0x|\?)|<unfinished \.\.\.>)`)

// call is a system call that has returned.
type call struct {
	pid, name string
	arguments []byte
	result    int64
	returned  []byte // The result as it was printed.
}

type straceDecoder struct {
	b          *record.Builder
	text       *stream.Lines
	files      *descriptors
	unfinished map[string][]byte // By process, the start of its call.
	clock      uint64
	relative   bool // Whether each time is the gap since the last line.

	strays, firstStray int64
}

// decodeStrace reads lines of "[pid] [time] call(arguments) = result", of which the reads and writes of files count.
func decodeStrace(b *record.Builder, text *stream.Lines) error {
	d := straceDecoder{b: b, text: text, files: newDescriptors(b), unfinished: map[string][]byte{}}
	b.Note("Each file is a device. Terminals, pipes, sockets and failed calls are left out.")
	err := text.Each(d.line)
	if d.strays > 0 {
		b.Warn("Skipped %s without a whole system call, the first on line %d; strace -o keeps a program's own output apart.",
			record.Count(d.strays, "line"), d.firstStray)
	}
	return err
}

// cutPrefix takes the process and the time off a line.
func cutPrefix(line []byte) (pid string, time, rest []byte) {
	if after, ok := bytes.CutPrefix(line, []byte("[pid ")); ok {
		id, after, _ := bytes.Cut(after, []byte("]"))
		pid, line = string(bytes.TrimSpace(id)), bytes.TrimSpace(after)
	}
	for len(line) > 0 && record.IsDigit(line[0]) {
		token, after, _ := bytes.Cut(line, []byte(" "))
		if _, plain := record.ParsePlain(token); plain && pid == "" && time == nil {
			pid = string(token)
		} else {
			time = token
		}
		line = bytes.TrimSpace(after)
	}
	return pid, time, line
}

func (d *straceDecoder) line(line []byte) error {
	pid, stamp, rest := cutPrefix(line)
	d.tick(stamp)
	switch {
	case bytes.HasPrefix(rest, []byte("+++ ")), bytes.HasPrefix(rest, []byte("--- ")):
		d.b.Pass()
		if rest[0] == '+' {
			d.files.exit(pid)
		}
		return nil
	case bytes.HasPrefix(rest, []byte("strace: ")), bytes.HasPrefix(rest, []byte("> ")): // Its own messages, and stacks.
		d.text.Counts.Comments++
		return nil
	case bytes.HasSuffix(rest, []byte("<unfinished ...>")):
		start := bytes.TrimSuffix(rest, []byte("<unfinished ...>"))
		d.unfinished[pid] = bytes.Clone(start)
		d.b.Pass()
		return d.files.begin(pid, start)
	case bytes.HasPrefix(rest, []byte("<... ")):
		if d.unfinished[pid] == nil && len(d.unfinished) == 1 { // The number is printed only while there are several processes.
			for pid = range d.unfinished {
			}
		}
		_, end, _ := bytes.Cut(rest, []byte(" resumed>"))
		rest = append(d.unfinished[pid], end...)
		delete(d.unfinished, pid)
	}
	c, ok := parseCall(rest)
	if !ok {
		if records, _ := d.b.Progress(); records > 0 || bytes.Contains(rest, []byte("(")) {
			d.strays, d.firstStray = d.strays+1, cmp.Or(d.firstStray, d.text.Number)
		}
		d.text.Counts.Titles++
		return nil
	}
	c.pid = pid
	r, isIO, err := d.files.apply(&c)
	switch {
	case err != nil:
		return err
	case !isIO:
		d.b.Pass()
		return nil
	case d.b.TimeUnit() != 0 && stamp == nil:
		return record.BadValue("", line, "a time before the call, for --time-gaps; strace -ttt prints it")
	}
	r.Time = d.clock
	return d.b.Add(&r)
}

// tick follows the times, of which those of strace -r start at zero and are gaps.
func (d *straceDecoder) tick(stamp []byte) {
	if d.b.TimeUnit() == 0 || stamp == nil {
		return
	}
	now, _, _ := record.ParseTime(stamp, d.b.TimeUnit())
	if d.relative = d.relative || d.clock == 0 && now < 1e9; d.relative {
		now += d.clock
	}
	d.clock = now
}

func parseCall(text []byte) (c call, ok bool) {
	name, rest, _ := bytes.Cut(text, []byte("("))
	equals := bytes.LastIndex(rest, []byte(" = "))
	if equals < 0 || bytes.ContainsAny(name, " \"") {
		return c, false
	}
	c.name, c.returned = string(name), rest[equals+len(" = "):]
	c.arguments, ok = bytes.CutSuffix(bytes.TrimSpace(rest[:equals]), []byte(")"))
	c.result, _ = leadingNumber(c.returned)
	return c, ok
}

// leadingNumber returns the number that a text starts with, or -1, and the rest.
func leadingNumber(text []byte) (int64, []byte) {
	rest := bytes.TrimLeft(text, "0123456789abcdefx")
	n, err := strconv.ParseInt(string(text[:len(text)-len(rest)]), 0, 64)
	if err != nil {
		return -1, rest
	}
	return n, rest
}

// fromEnd returns an argument that is counted from the last, which is 0. Those after it must hold no comma.
func (c *call) fromEnd(n int) []byte {
	rest := c.arguments
	for ; n > 0; n-- {
		rest = rest[:max(bytes.LastIndex(rest, []byte(",")), 0)]
	}
	return bytes.TrimSpace(rest[bytes.LastIndex(rest, []byte(","))+1:])
}
