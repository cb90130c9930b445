package prefetchtest

import (
	"bufio"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// Name identifies the row in a subtest or a table.
func (r Row) Name() string {
	return fmt.Sprintf("%s,k=%d,F=%d,D=%d", r.Trace, r.Values["cache"], r.Values["fetch_time"], max(r.Values["disks"], 1))
}

// Instance reads the row's trace. A row of over a million requests makes the test a long one.
func (r Row) Instance(tb testing.TB) prefetch.Instance {
	tb.Helper()
	if _, benchmark := tb.(*testing.B); !benchmark && r.Values["requests"] > 1_000_000 {
		testenv.Long(tb)
	}
	return prefetch.Instance{
		Requests: Trace(tb, r.Trace), CacheSize: r.Values["cache"], FetchTime: r.Values["fetch_time"],
		DiskCount: int(r.Values["disks"]),
	}
}

// Trace returns the block ids of a public trace such as "cpp.trace.gz".
func Trace(tb testing.TB, name string) []int64 {
	tb.Helper()
	f, err := os.Open(testenv.Path(tb, "traces/"+name))
	if err != nil {
		tb.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	var r io.Reader
	var ids []int64
	switch {
	case strings.HasSuffix(name, ".gz"):
		r, err = gzip.NewReader(f)
	case strings.HasSuffix(name, ".zst"):
		r, err = zstd.NewReader(f, zstd.WithDecoderConcurrency(1))
	default:
		r, _ = xz.NewReader(bufio.NewReader(f))
		data, _ := io.ReadAll(r)
		for ; len(data) > 0; data = data[4:] {
			ids = append(ids, int64(binary.LittleEndian.Uint32(data)))
		}
		return ids
	}
	if err != nil {
		tb.Fatal(err)
	}
	for sc := bufio.NewScanner(r); sc.Scan(); {
		fields := strings.Fields(sc.Text())
		if len(fields) == 0 || fields[0] == "*" {
			continue
		}
		first, _ := strconv.ParseInt(fields[0], 10, 64)
		count := int64(1)
		if len(fields) > 1 {
			count, _ = strconv.ParseInt(fields[1], 10, 64)
		}
		for i := range count {
			ids = append(ids, first+i)
		}
	}
	return ids
}
