package trace_test

import (
	"os"
	"slices"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testenv"
	"github.com/ioplan/ioplan/internal/trace"
)

// readPublic reads a public trace under a name that gives no hint of its format.
func readPublic(tb testing.TB, name string, opts trace.Options) *trace.Trace {
	tb.Helper()
	f, err := os.Open(testenv.Path(tb, "traces/"+name))
	if err != nil {
		tb.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	tr, err := trace.Read(tb.Context(), []trace.Input{{Name: "upload", Reader: f}}, opts)
	if err != nil {
		tb.Fatal(err)
	}
	return tr
}

func TestPublicTracesGiveTheirPublishedCounts(t *testing.T) {
	expanded := trace.Options{BlockSize: 4096}
	for _, c := range []struct {
		name, format     string
		requests, blocks int
		opts             trace.Options
	}{
		{name: "cpp.trace.gz", format: "ids", requests: 9047, blocks: 1223},
		{name: "cs.trace.gz", format: "ids", requests: 6781, blocks: 1409},
		{name: "ps.trace.gz", format: "ids", requests: 10448, blocks: 3083},
		{name: "multi1.trace.gz", format: "ids", requests: 15858, blocks: 2606},
		{name: "multi3.trace.gz", format: "ids", requests: 30241, blocks: 7454},
		{name: "2_pools.trace.gz", format: "ids", requests: 100000, blocks: 9939},
		{name: "loop.trace.gz", format: "ids", requests: 505500, blocks: 1011},
		{name: "scan.trace.gz", format: "ids", requests: 50025, blocks: 2001},
		{name: "backf.trace.gz", format: "ids", requests: 9000, blocks: 751},
		{name: "OLTP.lis.zst", format: "lis", requests: 914145, blocks: 186880},
		{name: "P3.lis.zst", format: "lis", requests: 3912296, blocks: 762543},
		{name: "P2.lis.zst", format: "lis", requests: 12729495, blocks: 913347},
		{name: "w106.trace.xz", format: "u32", requests: 5292456, blocks: 275171},
		{name: "cloudPhysicsIO.txt.gz", format: "ids", requests: 113872, blocks: 48974},
		{name: "cloudPhysicsIO.csv.gz", format: "cloudphysics", requests: 1141869, blocks: 269210, opts: expanded},
		{name: "cloudPhysicsIO.vscsi.gz", format: "vscsi", requests: 1141869, blocks: 269210, opts: expanded},
		{
			name: "cloudPhysicsIO.vscsi.gz", format: "vscsi", requests: 485700, blocks: 210000,
			opts: trace.Options{Expand: new(true), Operations: trace.ReadsOnly},
		},
		{name: "wsrch-small.trace.gz", format: "disksim", requests: 93312, blocks: 93029},
		{name: "sample.blktrace.0.gz", format: "blktrace", requests: 963, blocks: 963},
		{name: "sample.blkparse.gz", format: "blkparse", requests: 963, blocks: 963},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.requests > 5_000_000 {
				testenv.Long(t)
			}
			tr := readPublic(t, c.name, c.opts)
			if tr.Info.Format != c.format || len(tr.Requests) != c.requests || len(tr.IDs) != c.blocks {
				t.Errorf("got %s with %d requests to %d blocks, want %+v", tr.Info.Format, len(tr.Requests), len(tr.IDs), c)
			}
		})
	}
}

func TestOneTraceInSeveralFormatsGivesOneResult(t *testing.T) {
	for first, others := range map[string][]string{
		"cloudPhysicsIO.txt.gz": {"cloudPhysicsIO.csv.gz", "cloudPhysicsIO.vscsi.gz", "cloudPhysicsIO.oracleGeneral.bin.zst"},
		"sample.blkparse.gz":    {"sample.blktrace.0.gz"},
	} {
		want := readPublic(t, first, trace.Options{})
		for _, name := range others {
			if got := readPublic(t, name, trace.Options{}); !slices.Equal(got.Requests, want.Requests) || !slices.Equal(got.IDs, want.IDs) {
				t.Errorf("%s differs from %s", name, first)
			}
		}
	}
}
