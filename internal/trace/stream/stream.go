// Package stream gives decoders an input as bytes, fixed-size records or lines: decompressed, with its head to detect
// the format by, and cut short with an error if it goes on without yielding requests.
package stream

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/unpack"
	"github.com/ioplan/ioplan/solver"
)

const (
	// HeadSize is how much of a stream detection looks at.
	HeadSize = 64 << 10
	// MaxLine bounds a line of text and a JSON value, in bytes.
	MaxLine = 1 << 20
	// maxGap bounds the bytes between one record and the next, so that an archive of blank lines is soon refused.
	maxGap = 16 << 20
	// idleShare bounds the records in a row that give no request, at this part of the limit on requests.
	idleShare = 5
	// leastIdle is the least such bound. It leaves room for a decoder that holds records back to sort them.
	leastIdle = 1 << 19
	// maxContent bounds the bytes of a stream after decompression.
	maxContent = 64 << 30
)

// Stream is an input after decompression.
type Stream struct {
	Name, Compression string
	Reader            *bufio.Reader
	Head              []byte // The first bytes. They are valid until r is read.
	Offset            int64  // Of the next byte, in binary formats.

	builder *record.Builder
	meters  []*meter
	ahead   ahead
}

// DisplayName returns what errors call an input.
func DisplayName(in Input) string {
	name := strings.ToValidUTF8(cmp.Or(in.Name, "the trace"), "?")
	if strings.ContainsFunc(name, unicode.IsControl) {
		return strconv.Quote(name)
	}
	return name
}

// Open undoes any compression, and peeks at the head.
func Open(in Input, b *record.Builder) (*Stream, error) {
	s := &Stream{Name: DisplayName(in), builder: b}
	if err := b.Reserve(3 * HeadSize); err != nil {
		return nil, err
	}
	// The compressed side is watched too: an archive can go on for ever without yielding a byte.
	content, compression, err := unpack.Open(s.Name, delegated{&s.ahead, s.watch(in.Reader)}, func(bytes int64) (err error) {
		if !s.ahead.delegate(func() { err = b.Reserve(bytes) }) {
			return io.ErrClosedPipe
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if s.Compression = compression; compression != "" {
		s.ahead.content = content
		content = s.watch(&s.ahead)
	}
	s.Reader = bufio.NewReaderSize(content, HeadSize)
	s.Head, err = s.Reader.Peek(HeadSize)
	return s, UnlessEOF(err)
}

// Overlap moves the decompression of a long stream to another goroutine. The caller must then call Close.
func (s *Stream) Overlap() error {
	if s.Compression == "" || len(s.Head) < HeadSize {
		return nil
	}
	err := s.builder.Reserve(aheadBytes)
	if err == nil {
		s.ahead.start()
	}
	return err
}

// Close ends what Overlap began.
func (s *Stream) Close() { s.ahead.close() }

func (s *Stream) watch(r io.Reader) io.Reader {
	m := &meter{r: r, name: s.Name, b: s.builder}
	s.meters = append(s.meters, m)
	return m
}

// UnlessEOF returns nil for a clean end, and any other error as it is.
func UnlessEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // Only a bare EOF is a clean end.
		return nil
	}
	return err
}

// Skip passes over some bytes of the head.
func (s *Stream) Skip(n int) {
	_, _ = s.Reader.Discard(n) // They are in the buffer.
	s.Offset += int64(n)
}

// Excuse says that the bytes so far were read ahead on purpose, so that they do not count as a gap between records.
func (s *Stream) Excuse() {
	for _, m := range s.meters {
		m.gap = 0
	}
}

// FaultAt reports the binary record that starts at offset.
func (s *Stream) FaultAt(offset int64, err error) error {
	return record.Locate(err, fmt.Sprintf("%s, byte %d", s.Name, offset))
}

// meter stops a stream when the context ends or a limit on bytes is passed. It repeats its first error.
type meter struct {
	r    io.Reader
	name string
	b    *record.Builder

	total, gap int64
	// records and requests are the builder's counts at the last read, skipped requests included.
	records, requests int64
	idle              int64 // The records since requests last changed.
	err               error
}

func (m *meter) Read(p []byte) (int, error) {
	records, requests := m.b.Progress()
	if m.records != records {
		m.idle += records - m.records
		m.records, m.gap = records, 0
	}
	if m.requests != requests {
		m.requests, m.idle = requests, 0
	}
	switch maxIdle := max(m.b.Options.RequestLimit()/idleShare, leastIdle); {
	case m.err != nil:
	case m.idle > maxIdle:
		m.err = &solver.LimitError{
			What: "the number of records in a row that give no request in " + m.name, Size: m.idle, Limit: maxIdle,
			Remedy: "check --format, --operations and --event",
		}
	case m.gap > maxGap:
		m.err = &solver.LimitError{
			What: "the number of bytes without a record in " + m.name, Size: m.gap, Limit: maxGap,
			Remedy: "check that it is a trace, and name its format with --format",
		}
	case m.total > maxContent:
		m.err = &solver.LimitError{
			What: "the size in bytes of the content of " + m.name, Size: m.total, Limit: maxContent,
			Remedy: "read a part with --first",
		}
	default:
		m.err = m.b.Err()
	}
	if m.err != nil {
		return 0, m.err
	}
	n, err := m.r.Read(p)
	m.total += int64(n)
	m.gap += int64(n)
	m.err = err
	return n, err
}

// Input is a stream that holds a trace. It is read once, from the start, and never sought.
type Input struct {
	// Name is what errors call the stream. Its extension breaks ties between formats.
	Name   string
	Reader io.Reader
}

// Fit says how well the start of a stream suits a format.
type Fit int

const (
	FitsNot    Fit = iota
	FitsWeakly     // It can be read so, but nothing confirms it.
	FitsWell       // It passes the format's checks.
)

// EachRecord calls visit with every record of a stream of fixed-size records.
func (s *Stream) EachRecord(size int, visit func(data []byte) error) error {
	for {
		data, readErr := s.Reader.Peek(HeadSize / size * size)
		for ; len(data) >= size; data = data[size:] {
			if err := visit(data[:size]); err != nil {
				return s.FaultAt(s.Offset, err)
			}
			s.Offset += int64(size)
		}
		switch {
		case readErr == nil:
			_, _ = s.Reader.Discard(HeadSize / size * size) // Those bytes are in the buffer.
		case UnlessEOF(readErr) == nil && len(data) > 0:
			return s.CutOff(len(data), size)
		default:
			return UnlessEOF(readErr)
		}
	}
}

// CutOff is the error of a last record that has only got of its size bytes.
func (s *Stream) CutOff(got, size int) error {
	return solver.Invalid(fmt.Sprintf("%s, byte %d", s.Name, s.Offset), "a last record of only "+record.Count(int64(got), "byte"),
		"expected %d for %s, so the file is cut off, or needs another --format", size, s.builder.Title)
}
