package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

func inspectJSON(t *testing.T, args ...string) *pb.TraceProfile {
	t.Helper()
	p := &pb.TraceProfile{}
	if err := protojson.Unmarshal([]byte(testbin.Run(t, append([]string{"inspect", "--json"}, args...)...)), p); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestGenConvertAndInspectWorkTogether(t *testing.T) {
	want := testbin.Run(t, "gen", "mix", "--requests", "2k", "--blocks", "300", "--seed", "7")
	dir := t.TempDir()
	from := filepath.Join(dir, "t.txt.gz")
	testbin.Run(t, "gen", "mix", "--requests", "2000", "--blocks", "300", "--seed", "7", "--output", from)
	for _, c := range [][3]string{{"t.lis.zst", "lis", "zstd"}, {"t.oracleGeneral.bin.xz", "oracle-general", "xz"}, {"t.JSON", "json", ""}} {
		to := filepath.Join(dir, c[0])
		testbin.Run(t, "convert", from, to)
		if s := inspectJSON(t, to).GetSummary(); s.GetFormat() != c[1] || s.GetCompression() != c[2] || s.GetRequestCount() != 2000 {
			t.Errorf("%s is %v", c[0], s)
		}
		from = to
	}
	if got := testbin.Run(t, "convert", from); got != want {
		t.Errorf("the trace has changed on its way: %.100q, want %.100q", got, want)
	}
	if lines := strings.Count(testbin.Run(t, "gen"), "\n"); lines != 100_000 {
		t.Errorf("gen writes %d lines by default", lines)
	}
}

func TestInspectShowsFormatReuseAndLoad(t *testing.T) {
	path := testbin.WriteFile(t, "t", "0,8,8192,R,0.1\n1,8,512,w,0.2\n0,8,512,r,0.3\n")
	testbin.WantText(t, strings.Join(strings.Fields(testbin.Run(t, "inspect", path)), " "),
		"spc (SPC CSV)", "3, with 2 reads and 1 write", "Requests 4 Distinct blocks 3", "12 KiB in blocks of 4 KiB",
		"25.0% of requests repeat", "1 (device 1) 1 25.0% 1", "Note: Writes are treated as reads")
	if p := inspectJSON(t, path, "--disks", "2", "--operations", "reads"); p.GetDisks()[1].GetRequestCount() != 2 {
		t.Errorf("got %v", p)
	}
}

func TestInspectExpandsAPublicTrace(t *testing.T) {
	s := inspectJSON(t, testenv.Path(t, "traces/cloudPhysicsIO.csv.gz"), "--block-size", "4KiB").GetSummary()
	if s.GetRequestCount() != 1141869 || s.GetBlockCount() != 269210 {
		t.Errorf("got %v", s)
	}
}

func TestConvertNeverSpoilsAFile(t *testing.T) {
	good, bad := testbin.WriteFile(t, "good", "1\n2\n"), testbin.WriteFile(t, "bad", "1\n2\nx\n")
	testbin.WantText(t, testbin.Fail(t, "convert", bad, good), "--output")
	testbin.WantText(t, testbin.Fail(t, "convert", bad, "--output", good), "line 3")
	testbin.Fail(t, "convert", good, "--first", "1", "--output", good)
	if got, err := os.ReadFile(good); err != nil || string(got) != "1\n2\n" {
		t.Errorf("the file now holds %q, %v", got, err)
	}
}

func TestTraceCommandsExplainBadInput(t *testing.T) {
	ids := testbin.WriteFile(t, "ids", "1\n2\n")
	extent := testbin.WriteFile(t, "extent", "0 200000000 0 0\n")
	for want, args := range map[string][]string{
		"a directory":             {"inspect", t.TempDir()},
		"no such file":            {"inspect", ids + ".missing"},
		"given twice":             {"inspect", ids, ids},
		"--block-size is 0":       {"inspect", ids, "--block-size", "0"},
		"first is -1":             {"inspect", ids, "--first", "-1"},
		"--disks is 0":            {"inspect", ids, "--disks", "0"},
		"one of csv, ids":         {"convert", ids, "--to", "msr"},
		"zipf, loop, scan or mix": {"gen", "pareto"},
		"only to zipf and mix":    {"gen", "loop", "--alpha", "2"},
		"RESOURCE_EXHAUSTED":      {"solve", extent, "--cache", "9", "--fetch-time", "2", "--memory", "1GiB"},
	} {
		testbin.WantText(t, testbin.Fail(t, args...), want)
	}
}

func TestCtrlCStopsTraceCommands(t *testing.T) {
	dir := t.TempDir()
	for _, args := range [][]string{
		{"convert", "-", "--output", filepath.Join(dir, "t.zst")}, // It waits for standard input.
		{"gen", "--requests", "1000000000000", "--blocks", "1", "--output", filepath.Join(dir, "t.gz")},
	} {
		t.Run(args[0], func(t *testing.T) {
			cmd := testbin.Command(t, append(args, "--progress")...)
			if _, err := cmd.StdinPipe(); err != nil {
				t.Fatal(err)
			}
			process := testbin.Start(t, cmd)
			process.Await(t, "ing the trace")
			if err := cmd.Process.Signal(os.Interrupt); err != nil {
				t.Fatal(err)
			}
			code := process.Wait(t)
			if left, err := os.ReadDir(dir); code != exitInterrupted || err != nil || len(left) > 0 {
				t.Errorf("got status %d and the files %v, %v", code, left, err)
			}
		})
	}
}

func TestATraceKeepsItsSizesAndWritesInRealUnits(t *testing.T) {
	path := testbin.WriteFile(t, "t.csv", "name,size,op\nconv,3000,read\nfc,2000,write\nout,4000,read\nconv,3000,read\n")
	testbin.WantText(t, strings.Join(strings.Fields(testbin.Run(t, "inspect", path, "--real-units")), " "),
		"5: 4 of records and 1 header", "Peak memory 8.789 KiB (9000 bytes)", "Least cache 3.906 KiB (4000 bytes)")
	workload := filepath.Join(t.TempDir(), "t.workload.jsonl.gz")
	testbin.Run(t, "convert", path, workload, "--service-time", "1ms")
	disk := []string{"--cache", "4000", "--bandwidth", "1MB/s", "--solver", "belady", "--json"}
	for _, args := range [][]string{{"solve", path, "--service-time", "1ms"}, {"solve", workload}} {
		r := &pb.SolveResponse{}
		if err := protojson.Unmarshal([]byte(testbin.Run(t, append(args, disk...)...)), r); err != nil {
			t.Fatal(err)
		}
		if moved := r.GetRealUnits(); moved.GetBytesRead() != 10000 || moved.GetBytesWritten() != 2000 || r.GetElapsedTime() != 16e6 {
			t.Errorf("%v: got %v", args, r)
		}
	}
}

func TestAReadersWarningReachesEveryCommand(t *testing.T) {
	path := testbin.WriteFile(t, "t.csv", "key,op_count\na,3\nb,1\n")
	for _, args := range [][]string{{"inspect"}, {"inspect", "--json"}, {"solve", "--cache", "1", "--fetch-time", "2", "--json"}} {
		testbin.WantText(t, testbin.Run(t, append(args, path)...), "--repeat-column op_count")
	}
}

func TestReadaheadRefusesWords(t *testing.T) {
	path := testbin.WriteFile(t, "words", "a\nb\nc\na\n")
	for _, model := range [][]string{{"--fetch-time", "4"}, {"--overhead", "4ms", "--service-time", "1ms"}} {
		testbin.WantText(t, testbin.Fail(t, append([]string{"solve", path, "--cache", "4", "--solver", "readahead"}, model...)...), "have no order")
	}
}
