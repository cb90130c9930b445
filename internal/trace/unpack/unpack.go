// Package unpack undoes whatever compression a stream has, telling it from the first bytes.
package unpack

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/ioplan/ioplan/solver"
)

const (
	// MaxWindow is the most history that an archive may ask its reader to keep. It admits xz -9 and zstd --long.
	MaxWindow = 128 << 20

	maxLayers  = 3
	bufferSize = 64 << 10
	headLength = 18 // The longest zstd frame header.
)

var bzip2Magic = regexp.MustCompile(`^BZh[1-9](1AY|\x17rE|1?A?$)`)

// Open returns the content of r, and the name of its compression, which is empty if it has none. Before a
// decompressor takes memory, it calls reserve.
//
// An archive that is damaged or cut off gives a [*solver.InputError] that names it, never a short content.
// Errors of r and of reserve are passed on. Once the returned reader has failed, it repeats the error.
func Open(name string, r io.Reader, reserve func(bytes int64) error) (io.Reader, string, error) {
	var methods []string
	for {
		source := &source{r: r, reserve: reserve}
		packed := bufio.NewReaderSize(source, bufferSize)
		head, _ := packed.Peek(headLength) // The source repeats any error.
		method, open := identify(head)
		if open == nil {
			return packed, strings.Join(methods, "+"), nil
		}
		if methods = append(methods, method); len(methods) > maxLayers {
			return nil, "", solver.Invalid(name, "compressed again and again", "decompress it first")
		}
		l := &layer{name: name, method: method, source: source, packed: packed}
		var err error
		if l.r, err = open(packed, source); err != nil {
			return nil, "", l.explain(err)
		}
		r = l
	}
}

type opener func(*bufio.Reader, *source) (io.Reader, error)

func identify(head []byte) (string, opener) {
	switch {
	case bytes.HasPrefix(head, []byte(gzipMagic)):
		return "gzip", openGzip
	case bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")),
		len(head) >= 4 && head[0]&0xf0 == 0x50 && string(head[1:4]) == "\x2a\x4d\x18": // A skippable frame, as pzstd writes.
		return "zstd", openZstd
	case bytes.HasPrefix(head, []byte(xzMagic)):
		return "xz", openXZ
	case bzip2Magic.Match(head):
		return "bzip2", func(r *bufio.Reader, _ *source) (io.Reader, error) { return bzip2.NewReader(r), nil }
	}
	return "", nil
}

// source is the compressed side of a layer. It remembers failures that are no fault of the archive's bytes.
type source struct {
	r       io.Reader
	reserve func(bytes int64) error
	offset  int64
	window  int64
	err     error
}

func (s *source) Read(p []byte) (int, error) {
	if s.err != nil {
		return 0, s.err
	}
	n, err := s.r.Read(p)
	s.offset += int64(n)
	s.err = err
	return n, err
}

// keepWindow checks and reserves the history that a decompressor is about to allocate.
func (s *source) keepWindow(size int64) error {
	var err error
	switch {
	case size > MaxWindow:
		err = &solver.LimitError{
			What: "the archive's window in bytes", Size: size, Limit: MaxWindow,
			Remedy: "decompress it with its own tool, and pipe the result in",
		}
	case size > s.window:
		err = s.reserve(size - s.window)
		s.window = size
	}
	if err != nil {
		s.err = err
	}
	return err
}

// unsupported is a feature that a sound archive may have, and its decoder lacks.
type unsupported struct{ error }

// layer is the decompressed side.
type layer struct {
	name, method string
	r            io.Reader
	source       *source
	packed       *bufio.Reader
}

func (l *layer) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if err != nil && (err != io.EOF || l.source.err != io.EOF) { //nolint:errorlint // Only a bare EOF is a clean end.
		err = l.explain(err)
	}
	return n, err
}

func (l *layer) explain(err error) error {
	if l.source.err != nil && l.source.err != io.EOF { //nolint:errorlint // As above.
		return l.source.err
	}
	offset := l.source.offset - int64(l.packed.Buffered())
	if errors.Is(unexpected(err), errCutOff) {
		return solver.Invalid(l.name, fmt.Sprintf("cut off at byte %d", l.source.offset),
			"expected the rest of its %s data, so copy or download it again", l.method)
	}
	if errors.Is(err, errTrailingData) {
		return solver.Invalid(l.name, fmt.Sprintf("%s data followed by other bytes, from byte %d", l.method, offset),
			"expected nothing after the archive, so copy or download it again, or cut them off (head -c %d)", offset)
	}
	if cause, ok := errors.AsType[unsupported](err); ok {
		return solver.Invalid(l.name, fmt.Sprintf("%s data that cannot be read here: %v", l.method, cause.error),
			"decompress it with its own tool, and pipe the result in")
	}
	return solver.Invalid(l.name, fmt.Sprintf("damaged before byte %d", offset),
		"expected sound %s data (%v), so copy or download it again", l.method, err)
}
