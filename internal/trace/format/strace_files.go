package format

import (
	"bytes"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ioplan/ioplan/internal/trace/record"
)

// openFile is what a descriptor refers to. Copies of the descriptor share its position.
type openFile struct {
	name     []byte // Nil for a pipe, a socket or the like.
	position int64
	unsure   bool // Whether the position is unknown.
	appends  bool
}

type descriptorTable map[int64]*openFile

// descriptors follows the files that the traced processes have open.
type descriptors struct {
	b         *record.Builder
	byProcess map[string]descriptorTable
	first     descriptorTable
	ends      map[string]int64 // By name, how far a file is known to reach.
	unnamed   map[int64]int    // By descriptor, how many files it has stood for without being opened.

	// A child may be heard of before the call that makes it returns.
	parent      string
	parentShare bool
	forking     bool
}

// bytesPerDescriptor is the memory of an entry in a table.
const bytesPerDescriptor = 128

func newDescriptors(b *record.Builder) *descriptors {
	return &descriptors{
		b: b, byProcess: map[string]descriptorTable{}, first: descriptorTable{0: {}, 1: {}, 2: {}},
		ends: map[string]int64{}, unnamed: map[int64]int{},
	}
}

func isFork(name string) bool {
	return name == "clone" || name == "clone3" || name == "fork" || name == "vfork"
}

// of returns a process's table. One whose start is not in the trace is taken for a thread of the first.
func (d *descriptors) of(pid string) (descriptorTable, error) {
	if d.byProcess[pid] == nil && d.forking && pid != d.parent {
		if err := d.fork(d.parent, pid, d.parentShare); err != nil {
			return nil, err
		}
	}
	if d.byProcess[pid] == nil {
		d.byProcess[pid] = d.first
		return d.first, d.b.Reserve(bytesPerDescriptor)
	}
	return d.byProcess[pid], nil
}

func (d *descriptors) fork(parent, child string, share bool) error {
	t := d.byProcess[parent]
	if !share {
		if err := d.b.Reserve(bytesPerDescriptor * int64(1+len(t))); err != nil {
			return err
		}
		t = maps.Clone(t)
	}
	d.byProcess[child], d.forking = t, false
	return nil
}

// begin takes the start of a call that has not returned.
func (d *descriptors) begin(pid string, start []byte) error {
	known := d.byProcess[pid] != nil
	if _, err := d.of(pid); err != nil {
		return err
	}
	if name, _, _ := bytes.Cut(start, []byte("(")); isFork(string(name)) {
		d.parent, d.parentShare, d.forking = pid, bytes.Contains(start, []byte("CLONE_FILES")), true
	}
	if !known || len(start) > 1024 {
		return d.b.Reserve(int64(max(len(start), 1024)))
	}
	return nil
}

func (d *descriptors) exit(pid string) { delete(d.byProcess, pid) }

var notStored = regexp.MustCompile(`^(/proc/|/sys/|/dev/(null|zero|u?random|tty|pts|ptmx|std|nvidia)|[^/]*:[[(a-z])`)

// fileNamed returns a file at its start.
func fileNamed(name []byte) *openFile {
	if len(name) == 0 || notStored.Match(name) {
		return &openFile{}
	}
	return &openFile{name: bytes.Clone(name)}
}

// annotation returns the path that strace -y puts after a descriptor, or nil.
func annotation(afterNumber []byte) []byte {
	path, found := bytes.CutPrefix(afterNumber, []byte("<"))
	if end := bytes.IndexAny(path, "<>"); found && end > 0 {
		return path[:end]
	}
	return nil
}

// lookUp returns the file of the descriptor that a text starts with.
func (d *descriptors) lookUp(t descriptorTable, text []byte) *openFile {
	fd, rest := leadingNumber(text)
	path, f := annotation(rest), t[fd]
	switch {
	case f != nil && (path == nil || bytes.Equal(path, f.name)):
		return f
	case path != nil:
		f = fileNamed(path)
	case fd < 0:
		return &openFile{}
	default:
		f = &openFile{name: fmt.Appendf(nil, "fd%d", fd)}
		if d.unnamed[fd]++; d.unnamed[fd] > 1 {
			f.name = fmt.Appendf(f.name, ".%d", d.unnamed[fd])
		} else if len(d.unnamed) == 1 {
			d.b.Note("Where the opening of a file was not traced, its descriptor stands for it; strace -y names the files.")
		}
	}
	f.unsure, t[fd] = true, f
	return f
}

var quotedPath = regexp.MustCompile(`"((?:[^"\\]|\\.)*)"`)

func (d *descriptors) open(t descriptorTable, c *call) {
	_, rest := leadingNumber(c.returned)
	path := annotation(rest)
	if m := quotedPath.FindSubmatch(c.arguments); path == nil && m != nil {
		path = m[1]
		if fd, _ := leadingNumber(c.arguments); t[fd] != nil && !bytes.HasPrefix(path, []byte("/")) {
			path = slices.Concat(t[fd].name, []byte("/"), path)
		}
		path = []byte(filepath.ToSlash(filepath.Clean(string(path))))
	}
	f := fileNamed(path)
	if c.name == "creat" || bytes.Contains(c.arguments, []byte("O_TRUNC")) {
		d.ends[string(f.name)] = 0
	}
	f.appends, t[c.result] = bytes.Contains(c.arguments, []byte("O_APPEND")), f
}

var descriptorPair = regexp.MustCompile(`\[(\d+)(?:<.*?>)?, (\d+)(?:<.*?>)?\]`)

// apply follows a call, and returns its record if it reads or writes a file.
func (d *descriptors) apply(c *call) (r record.Record, isIO bool, err error) {
	t, err := d.of(c.pid)
	if err != nil || c.result < 0 {
		return r, false, err
	}
	before := len(t) + len(d.ends) + len(d.unnamed)
	switch c.name {
	case "read", "readv", "write", "writev":
		r, isIO = d.transfer(d.lookUp(t, c.arguments), c, -1)
	case "pread64", "pread", "preadv", "pwrite64", "pwrite", "pwritev":
		offset, _ := leadingNumber(c.fromEnd(0))
		r, isIO = d.transfer(d.lookUp(t, c.arguments), c, offset)
	case "preadv2", "pwritev2":
		offset, _ := leadingNumber(c.fromEnd(1))
		r, isIO = d.transfer(d.lookUp(t, c.arguments), c, offset)
	case "lseek", "_llseek":
		f := d.lookUp(t, c.arguments)
		if f.position, f.unsure = c.result, false; c.name == "_llseek" {
			f.position, _ = leadingNumber(bytes.TrimPrefix(c.fromEnd(1), []byte("[")))
		}
	default:
		err = d.manage(t, c)
	}
	if grown := len(t) + len(d.ends) + len(d.unnamed) - before; grown > 0 && err == nil {
		err = d.b.Reserve(int64(grown*bytesPerDescriptor + len(c.arguments)))
	}
	return r, isIO, err
}

// manage follows a call that neither transfers nor seeks.
func (d *descriptors) manage(t descriptorTable, c *call) error {
	switch c.name {
	case "open", "openat", "openat2", "creat":
		d.open(t, c)
	case "close":
		fd, _ := leadingNumber(c.arguments)
		delete(t, fd)
	case "dup", "dup2", "dup3", "fcntl", "fcntl64":
		if c.name[0] == 'd' || bytes.Contains(c.arguments, []byte("F_DUPFD")) {
			t[c.result] = d.lookUp(t, c.arguments)
		}
	case "socket", "accept", "accept4", "eventfd", "eventfd2", "timerfd_create", "signalfd", "signalfd4", "inotify_init", "inotify_init1", "memfd_create":
		t[c.result] = &openFile{}
	case "pipe", "pipe2", "socketpair":
		if m := descriptorPair.FindSubmatch(c.arguments); m != nil {
			for _, end := range m[1:] {
				fd, _ := leadingNumber(end)
				t[fd] = &openFile{}
			}
		}
	case "mmap", "mmap2":
		if fd, _ := leadingNumber(c.fromEnd(1)); t[fd] != nil && t[fd].name != nil && !systemFile.Match(t[fd].name) {
			d.b.Warn("The program maps files into memory, and strace does not see those reads; a trace of block events does.")
		}
	case "io_submit", "io_uring_enter", "sendfile", "sendfile64", "copy_file_range", "splice":
		d.b.Warn("The program calls %s, whose transfers were left out; a trace of block events has them.", c.name)
	default:
		if child := strconv.FormatInt(c.result, 10); isFork(c.name) && d.byProcess[child] == nil {
			return d.fork(c.pid, child, bytes.Contains(c.arguments, []byte("CLONE_FILES")))
		}
	}
	return nil
}

var systemFile = regexp.MustCompile(`\.so(\.|$)|^/(usr|lib|etc)/`)

// transfer returns the record of a read or write at an offset, or at the file's position if that is -1.
func (d *descriptors) transfer(f *openFile, c *call, offset int64) (record.Record, bool) {
	if f.name == nil || c.result == 0 {
		return record.Record{}, false
	}
	op := record.Read
	if strings.Contains(c.name, "write") {
		op = record.Write
	}
	end, endKnown := d.ends[string(f.name)]
	if offset < 0 {
		if f.appends && op == record.Write {
			f.position, f.unsure = end, !endKnown
		}
		if f.unsure {
			d.b.Warn("Some files were read or written at a position that the trace does not give, which was taken as their start; " +
				"trace the program from its start, with its calls of openat, lseek and close.")
		}
		offset, f.position, f.unsure = f.position, f.position+c.result, false
	}
	if op == record.Write && (endKnown || f.appends) {
		d.ends[string(f.name)] = max(end, offset+c.result)
	}
	return record.Record{Device: f.name, ID: record.UnsignedID(uint64(offset)), Size: uint64(c.result), Op: op}, true
}
