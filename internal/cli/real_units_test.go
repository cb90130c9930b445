package cli

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"

	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testenv"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

const (
	exampleWorkload = "../../examples/training.jsonl"
	training        = exampleWorkload + " --cache 512MiB --bandwidth 8GB/s --overhead 5us --duplex"
	matmul          = exampleTrace + " --cache 32 --fetch-time 4"
)

// words splits a command line, and appends arguments that may hold spaces.
func words(line string, more ...string) []string { return append(strings.Fields(line), more...) }

// squeezed runs a command line, and returns its output with one space between words.
func squeezed(t *testing.T, line string, more ...string) string {
	t.Helper()
	return strings.Join(strings.Fields(testbin.Run(t, words(line, more...)...)), " ")
}

func solved(t *testing.T, line string, more ...string) *pb.SolveResponse {
	t.Helper()
	r := &pb.SolveResponse{}
	if err := protojson.Unmarshal([]byte(testbin.Run(t, words("solve --json "+line, more...)...)), r); err != nil {
		t.Fatal(err)
	}
	return r
}

func TestARealScheduleVerifiesAtItsOwnCost(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	schedule, perfetto := filepath.Join(dir, "s.csv"), filepath.Join(dir, "p.json")
	for _, solver := range []string{"auto --work-limit 0.05", "lru", "belady", "conservative", "aggressive", "lookahead --lookahead 2 --policy lfu"} {
		r := solved(t, training+" --repeat 3 --solver "+solver, "--schedule", schedule, "--perfetto", perfetto, "--report", filepath.Join(dir, "r.html"))
		if d := r.GetRealUnits(); d.GetStepCount() != 3*18 || d.GetBytesWritten() == 0 || d.GetPeakBytes() > 512<<20 || len(r.GetWarnings()) > 0 {
			t.Errorf("%s: got %v", solver, r)
		}
		testbin.WantText(t, testbin.Run(t, words("verify --json --repeat 3 "+training, "--schedule", schedule)...),
			`"valid": true`, fmt.Sprintf(`"elapsed_time": "%d"`, r.GetElapsedTime()))
		if !json.Valid([]byte(fileText(t, perfetto))) {
			t.Errorf("%s: the Perfetto file is not JSON", solver)
		}
	}
	testbin.WantText(t, fileText(t, schedule), "start_ns", "action", "after_step", "weights1")
	testbin.WantText(t, testbin.Fail(t, words("verify --repeat 3 "+training+" --overhead 1ms", schedule)...), "invalid", "row ")
	testbin.WantText(t, squeezed(t, "solve --work-limit 50ms "+training), "18 steps", "cache of 512 MiB", " ms Stall time", "against unlimited memory",
		"Bytes read", "Bytes written", "Limited by")
}

func TestTheUnitModelInDisguiseKeepsItsOptimum(t *testing.T) {
	for _, row := range strings.Split(strings.TrimSpace(fileText(t, testenv.Path(t, "reference/prefetch_single.tsv"))), "\n")[1:] {
		cells := strings.Split(row, "\t")
		t.Run(strings.Join(cells[:4], "_"), func(t *testing.T) {
			if requests, _ := strconv.Atoi(cells[1]); requests > 20_000 {
				testenv.Long(t)
			}
			r := solved(t, fmt.Sprintf("--cache %s --overhead %sus --service-time 1us", cells[2], cells[3]), testenv.Path(t, "traces/"+cells[0]))
			if r.GetVerdict() != pb.Verdict_VERDICT_OPTIMAL || fmt.Sprint(r.GetStallTime()) != cells[4]+"000" {
				t.Errorf("got %v with a stall of %d ns, want %s us", r.GetVerdict(), r.GetStallTime(), cells[4])
			}
		})
	}
}

func TestARoundedRatioWarnsWithACommandThatDoesNotRound(t *testing.T) {
	t.Parallel()
	shards := testbin.WriteFile(t, "my 'shards'.txt", testbin.Run(t, "gen", "loop", "--requests", "60", "--blocks", "20"))
	const loader = "--cache=8 --service-time 200ms --solver exact --fetch-time "
	if r := solved(t, loader+"400ms", shards); len(r.GetWarnings()) > 0 {
		t.Errorf("a whole ratio warns: %q", r.GetWarnings())
	}
	testbin.WantText(t, squeezed(t, "solve "+loader+"290ms", shards), "no schedule stalls less, for the rounded ratio")
	r := solved(t, "--work-limit 0.05 "+loader+"290ms", shards)
	command := regexp.MustCompile("proof are for the rounded ratio 1.*`ioplan (.*)`").FindStringSubmatch(strings.Join(r.GetWarnings(), "\n"))
	if command == nil || r.GetStallTime() != 1 {
		t.Fatalf("got %v", r)
	}
	exact := &pb.SolveResponse{}
	output := testbin.Output(t, exec.CommandContext(t.Context(), "sh", "-c", `"$0" `+command[1], testbin.Path(t)))
	if err := protojson.Unmarshal([]byte(output), exact); err != nil || exact.GetLowerBound() < 1e9 || len(exact.GetWarnings()) > 0 {
		t.Errorf("%s gives %v, %v", command[1], exact, err)
	}
}

func TestWaysToWriteOneSettingAgree(t *testing.T) {
	t.Parallel()
	const blocks = exampleTrace + " --solver aggressive --block-size 1000 --service-time 1us "
	for a, b := range map[string]string{
		blocks + "--cache 48 --bandwidth 300MB/s":                      blocks + "--cache 48kB --bandwidth 2.4Gbit/s",
		blocks + "--cache 25% --latency 3us":                           blocks + "--cache 0.048k --disk latency=3us",
		blocks + "--cache 9 --latency 3us --overhead 1us --disks 2":    blocks + "--cache 9 --latency 3us --disk overhead=1us --disk overhead=1us",
		exampleWorkload + " --solver lru --cache 512MiB --latency 1ms": exampleWorkload + " --solver lru --cache 536870912 --latency 1ms",
	} {
		if one, other := solved(t, a), solved(t, b); one.GetStallTime() != other.GetStallTime() || one.GetStallTime() == 0 {
			t.Errorf("%s stalls %d, and %s stalls %d", a, one.GetStallTime(), b, other.GetStallTime())
		}
	}
	disks := solved(t, blocks+"--cache 9 --disk overhead=1us --disk overhead=7us").GetDisks()
	if len(disks) != 2 || disks[0].GetBusyTime() != 1000*disks[0].GetFetchCount() || disks[1].GetBusyTime() != 7000*disks[1].GetFetchCount() {
		t.Errorf("disks that differ give %v", disks)
	}
}

func TestBadSettingsSayWhatToDo(t *testing.T) {
	t.Parallel()
	const workload = "solve " + exampleWorkload + " --cache 1GiB "
	for line, texts := range map[string][]string{
		workload:                    {"--bandwidth"},
		workload + "--fetch-time 4": {"a workload", "--bandwidth"},
		workload + "--fetch-time 4 --latency 1ms":                                 {"--latency selects real units", "leave out --fetch-time"},
		workload + "--duplex":                                                     {"would take no time"},
		workload + "--bandwidth 3gb/s":                                            {"GB/s or Gbit/s"},
		workload + "--bandwidth 0":                                                {"leave it out"},
		workload + "--bandwidth 1GB/s,2GB/s":                                      {"compare takes several", "--disk"},
		workload + "--overhead 5":                                                 {"with a unit"},
		workload + "--disk 4":                                                     {"the number of disks is --disks"},
		workload + "--disk speed=1GB/s":                                           {`"speed" is not one of`},
		workload + "--latency 1ms --repeat 0":                                     {"--repeat is 0"},
		workload + "--latency 1ms --gap -1%":                                      {"--gap is -1%"},
		workload + "--latency 1ms --work-limit 0":                                 {"--work-limit is 0"},
		workload + "--latency 1ms --solver forestall":                             {"auto", "conservative"},
		"solve " + exampleWorkload + " --cache 1k --latency 1ms":                  {"differ in size"},
		"solve " + exampleWorkload + " --cache 1MiB --latency 1ms":                {"line ", "least cache that works"},
		"solve " + exampleTrace + " --cache 9 --latency 1ms":                      {"--service-time"},
		"solve " + exampleTrace + " --cache 9MB --latency 1ms --service-time 1ms": {"--block-size"},
		"solve " + matmul + " --repeat 2":                                         {"needs real units"},
		"solve " + matmul + " --solver lookahead --lookahead -1":                  {"-1", "--lookahead"},
		"solve " + matmul + " --solver lookahead --lookahead 1,2":                 {"compare takes several"},
		"solve " + matmul + " --solver lookahead --lookahead 1 --policy x":        {"lru, lfu"},
		"compare " + matmul + " --stall-target 50ms":                              {"--service-time"},
		"compare " + training + " --stall-target 50":                              {"a duration"},
		"compare " + training + " --bandwidth 2,500MB/s":                          {"commas part the rates"},
	} {
		testbin.WantText(t, testbin.Fail(t, words(line)...), append(texts, "INVALID_ARGUMENT")...)
	}
	testbin.WantText(t, testbin.Fail(t, words("solve "+matmul, "--disk-map", testbin.WriteFile(t, "map.csv", "block\n1\n2\n"))...), "the column disk is missing")
}

func TestNoFlagIsIgnoredInSilence(t *testing.T) {
	t.Parallel()
	for line, flag := range map[string]string{
		matmul + " --epsilon 0.1":                                               "--epsilon",
		matmul + " --policy lfu":                                                "--policy",
		matmul + " --solver lru --gap 1%":                                       "--gap",
		matmul + " --stripe-unit 4":                                             "--stripe-unit",
		matmul + " --event issue":                                               "--event",
		training + " --solver lru --service-time 1ms":                           "--service-time",
		training + " --solver lru --block-size 1MiB":                            "--block-size",
		exampleTrace + " --cache 32 --overhead 4us --service-time 1us --duplex": "duplex",
	} {
		testbin.WantText(t, strings.Join(solved(t, line).GetWarnings(), "\n"), flag)
	}
	testbin.WantText(t, squeezed(t, "solve --epsilon 0.1 "+matmul), "Warning: --epsilon has no effect")
}

func TestABlockTraceReportsBytesReadAndWritten(t *testing.T) {
	t.Parallel()
	out := squeezed(t, "solve --cache 8MiB --bandwidth 200MB/s --overhead 100us --service-time 200us --work-limit 0.1", testenv.Path(t, "traces/wild/msr-hm_0.csv.gz"))
	if !regexp.MustCompile(`Bytes read [1-9]\S* [KMG]iB .* Bytes written [1-9]\S* [KMG]iB`).MatchString(out) {
		t.Error(out)
	}
}

func TestTheInitialCacheFromAFile(t *testing.T) {
	t.Parallel()
	trace := testbin.WriteFile(t, "t", "a\nb\nc\na\n")
	const problem = "--cache 2 --fetch-time 5 --solver lru"
	file := testbin.WriteFile(t, "warm", "\ufeff# warm\r\n\r\n b\r\na")
	if got, want := solved(t, problem, trace, "--initial-cache-file", file), solved(t, problem, trace, "--initial-cache", "b,a"); got.GetStallTime() != 10 || want.GetStallTime() != 10 {
		t.Errorf("the file gives %v, and the flag %v", got, want)
	}
	for text, want := range map[string]string{"a\nz\n": `line 2 is "z"`, "a\n\na\n": "line 1 has that block", strings.Repeat("a", 1<<17): "line 1"} {
		testbin.WantText(t, testbin.Fail(t, words("solve "+problem, trace, "--initial-cache-file", testbin.WriteFile(t, "warm", text))...), want)
	}
	testbin.WantText(t, testbin.Fail(t, words("solve "+problem, trace, "--initial-cache-file", file, "--schedule", file)...), "would be overwritten")
}

func TestTheInitialCacheAddsToWhatAWorkloadDeclares(t *testing.T) {
	t.Parallel()
	workload := testbin.WriteFile(t, "w", `{"block": "a", "cached": true}`+"\n"+`{"duration_ns": 7, "read": ["a", "b"]}`)
	for blocks, want := range map[string]int64{"a": 1, "b": 0, "b,a": 0} {
		if r := solved(t, "--cache 2 --block-size 4 --latency 1ms --initial-cache "+blocks, workload); r.GetFetchCount() != want {
			t.Errorf("%s: got %d fetches, want %d", blocks, r.GetFetchCount(), want)
		}
	}
}

func TestStoredTracesAndJobsGiveWhatFilesGive(t *testing.T) {
	t.Parallel()
	server := " --server " + testbin.Serve(t).Address
	for _, problem := range []string{matmul + " --initial-cache 128,0", training + " --repeat 2"} {
		path, setting, _ := strings.Cut(problem+" --solver aggressive", " ")
		id := squeezed(t, "traces upload"+server, path)
		var answers []map[string]any
		for _, line := range []string{
			"solve " + path + " " + setting, "solve " + id + " " + setting + server,
			"jobs wait " + squeezed(t, "submit "+id+" "+setting+server) + server, "jobs wait " + squeezed(t, "submit "+path+" "+setting+server) + server,
		} {
			var answer map[string]any
			schedule := filepath.Join(t.TempDir(), "s.csv")
			if err := json.Unmarshal([]byte(testbin.Run(t, words(line, "--json", "--schedule", schedule)...)), &answer); err != nil {
				t.Fatal(err)
			}
			answer["effort"] = fileText(t, schedule)
			answers = append(answers, answer)
			testbin.WantText(t, squeezed(t, "verify "+id+" "+strings.TrimSuffix(setting, " --solver aggressive")+server, schedule), "Schedule valid")
		}
		if slices.ContainsFunc(answers, func(a map[string]any) bool { return !reflect.DeepEqual(a, answers[0]) }) {
			t.Errorf("%s: the answers differ: %.2000v", problem, fmt.Sprint(answers))
		}
		testbin.WantText(t, squeezed(t, "compare "+id+" "+setting+server), filepath.Base(path))
		testbin.WantText(t, testbin.Fail(t, words("solve "+id+" "+setting)...), "--server")
		testbin.WantText(t, testbin.Fail(t, words("solve --first 9 "+id+" "+setting+server)...), "--first", "has been read already")
	}
	testbin.WantText(t, testbin.Fail(t, words("solve --cache 1GiB --latency 1ms --initial-cache 0"+server, squeezed(t, "traces upload "+exampleWorkload+server))...), "name that file")
	rounded := squeezed(t, "submit "+exampleTrace+" --cache 32 --fetch-time 290ms --service-time 200ms"+server)
	testbin.WantText(t, squeezed(t, "jobs wait "+rounded+server), "for the rounded ratio", "--overhead 290ms")
}

func TestASearchNamesWhatStoppedIt(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		training + " --gap 50%":                    "stopped within the gap asked for",
		training + " --repeat 9 --work-limit 0.01": "stopped by the limit on its work",
	} {
		testbin.WantText(t, squeezed(t, "solve "+line), want)
	}
	for _, line := range []string{"solve --gap 5 ", "compare --slowdown-target 5 "} {
		testbin.WantText(t, testbin.Fail(t, words(line+training)...), "write 5%, or 500%")
	}
}

func TestVerifyGradesAPolicyThatFetchesInVain(t *testing.T) {
	t.Parallel()
	trace, schedule := testbin.WriteFile(t, "t", "1\n2\n3\n4\n20\n21\n22\n1\n"), filepath.Join(t.TempDir(), "s.csv")
	for _, setting := range []string{"--cache 6 --fetch-time 2", "--cache 6 --overhead 3us --service-time 2us"} {
		r := solved(t, "--solver readahead "+setting, trace, "--schedule", schedule)
		testbin.WantText(t, testbin.Fail(t, words("verify "+setting, trace, schedule)...), "--allow-unrequested")
		testbin.WantText(t, squeezed(t, "verify --allow-unrequested --compare-with-best --work-limit 0.05 "+setting, trace, schedule),
			fmt.Sprintf("Wasted %d fetch", r.GetWastedFetchCount()), fmt.Sprintf("Late %d fetch", r.GetLateFetchCount()), "less time than this schedule")
	}
}

func TestCompareTakesListsAndTargets(t *testing.T) {
	t.Parallel()
	const short = exampleTrace + " --first 60 --cache 8 --disks 2 --fetch-time 4 --solver "
	for line, want := range map[string]struct{ rows, leastCaches, stallTarget int }{
		matmul + ",8 --solver lru --lookahead 0,4":                                {rows: 6},
		short + "bundled-lp --bundle 1,2":                                         {rows: 2},
		short + "kamath-flow --epsilon 0.5,0.1,0.05":                              {rows: 3},
		exampleTrace + " --fetch-time 4ms --service-time 1ms --stall-target 0.8s": {leastCaches: 5, stallTarget: 800},
		training + " --cache 1GiB --bandwidth 4GB/s,8GB/s --solver lru,belady":    {rows: 8},
		training + " --solver conservative --stall-target 50ms":                   {rows: 1, leastCaches: 1, stallTarget: 50e6},
		exampleWorkload + " --latency 1ms --solver belady --slowdown-target 5%":   {leastCaches: 1},
	} {
		c := &pb.CompareResponse{}
		if err := protojson.Unmarshal([]byte(testbin.Run(t, words("compare --json "+line)...)), c); err != nil {
			t.Fatal(err)
		}
		if len(c.GetRows()) != want.rows || len(c.GetLeastCaches()) != want.leastCaches || want.stallTarget > 0 && c.GetStallTarget() != int64(want.stallTarget) {
			t.Errorf("%s: got %d rows, %d least caches and a target of %d", line, len(c.GetRows()), len(c.GetLeastCaches()), c.GetStallTarget())
		}
	}
}

func TestHelpListsNoLongRunOfFlags(t *testing.T) {
	for queue := NewRoot("").Commands(); len(queue) > 0; queue = append(queue[1:], queue[0].Commands()...) {
		for section := range strings.SplitSeq(queue[0].UsageString(), "\n\n") {
			if count := strings.Count(section, "\n      --"); count > 15 {
				t.Errorf("%s lists %d flags in one run:\n%s", queue[0].CommandPath(), count, section)
			}
		}
	}
}

func TestABatchInRealUnitsKeepsItsBytesAndWarnings(t *testing.T) {
	t.Parallel()
	file := testbin.WriteFile(t, "p.jsonl", `{"name": "a", "problem": {"solve": {"solver": "SOLVER_LRU", "options": {"epsilon": 1}, "instance":
		{"requests": [1, 2, 1], "cache_bytes": 10, "block_size": 10, "service_time_ns": 5, "disks": [{"bandwidth": 1000}]}}}}`)
	out := testbin.Exec(t, testbin.Command(t, "batch", file, "--csv"))
	if row := csvRows(t, out.Stdout)["a"]; row["bytes_read"] != "30" || row["stall_time"] != "30000000" || !strings.Contains(out.Stderr, "a: options.epsilon") {
		t.Errorf("got %+v", out)
	}
}
