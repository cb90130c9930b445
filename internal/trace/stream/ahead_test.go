package stream

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"

	"go.uber.org/goleak"

	"github.com/ioplan/ioplan/internal/trace/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// archive returns some content, and as much of a gzip archive as holds all of it.
func archive(t *testing.T) (content, packed []byte) {
	t.Helper()
	content = make([]byte, 3*aheadBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	if _, err := w.Write(content); err != nil || w.Flush() != nil {
		t.Fatal("gzip failed")
	}
	return content, b.Bytes()
}

func overlapped(t *testing.T, r io.Reader) *Stream {
	t.Helper()
	s, err := Open(Input{Reader: r}, record.NewBuilder(t.Context(), record.Options{}))
	if err == nil {
		err = s.Overlap()
	}
	if err != nil || s.ahead.events == nil {
		t.Fatalf("no overlap: %v", err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestOverlapGivesAllTheContentBeforeAnError(t *testing.T) {
	content, packed := archive(t)
	failure := errors.New("the disk broke")
	got, err := io.ReadAll(overlapped(t, io.MultiReader(bytes.NewReader(packed), iotest.ErrReader(failure))).Reader)
	if !bytes.Equal(got, content) || !errors.Is(err, failure) {
		t.Errorf("%d of %d bytes, and %v", len(got), len(content), err)
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// A pipe could block there for ever.
func TestOverlapReadsNoInputThatTheContentSoFarDoesNotNeed(t *testing.T) {
	content, packed := archive(t)
	for _, wanted := range []int{1, len(content) / 2, len(content) - 2*HeadSize} {
		s := overlapped(t, io.MultiReader(bytes.NewReader(packed), readerFunc(func([]byte) (int, error) {
			t.Errorf("%d bytes made it read past the input", wanted)
			return 0, io.EOF
		})))
		if _, err := io.ReadFull(s.Reader, make([]byte, wanted)); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAPanicOfTheDecompressorReachesTheReader(t *testing.T) {
	a := &ahead{content: readerFunc(func([]byte) (int, error) { panic("oops") })}
	a.start()
	defer a.close()
	defer func() {
		if cause := recover(); cause != "oops" {
			t.Errorf("recovered %v", cause)
		}
	}()
	_, _ = a.Read(make([]byte, 1))
}
