package cli

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testenv"
)

const exampleTrace = "../../examples/matmul.txt"

func solveJSON(t *testing.T, args ...string) map[string]any {
	t.Helper()
	var fields map[string]any
	if err := json.Unmarshal([]byte(testbin.Run(t, append([]string{"solve", "--json"}, args...)...)), &fields); err != nil {
		t.Fatal(err)
	}
	return fields
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestSolveOLTPAloneAndOnAServer(t *testing.T) {
	problem := []string{testenv.Path(t, "traces/OLTP.lis.zst"), "--cache", "1000", "--fetch-time", "8", "--schedule"}
	alone, served := filepath.Join(t.TempDir(), "s.csv"), filepath.Join(t.TempDir(), "s.csv")
	for _, rest := range [][]string{{alone}, {served, "--server", testbin.Serve(t).Address}} {
		testbin.WantText(t, testbin.Run(t, slices.Concat([]string{"solve"}, problem, rest)...), "2478714", "optimal", "424072", "less time than LRU")
	}
	lines := strings.Split(fileText(t, alone), "\n")
	if !slices.Equal(lines, strings.Split(fileText(t, served), "\n")) {
		t.Error("the two schedules differ")
	}
	verify := append([]string{"verify"}, problem...)
	testbin.WantText(t, testbin.Run(t, append(verify, alone)...), "valid", "2478714")

	cells, absent := strings.Split(lines[5000], ","), strings.Split(lines[4990], ",")[3]
	cells[3] = absent
	lines[5000] = strings.Join(cells, ",")
	spoiled := testbin.WriteFile(t, "s.csv", strings.Join(lines, "\n"))
	testbin.WantText(t, testbin.Fail(t, append(verify, spoiled)...), "fetch 4999", "at time "+cells[0], "its victim is not in the cache", "row 5000")
}

func TestSolveJSONShowsZeroValuesUnderProtoNames(t *testing.T) {
	got := solveJSON(t, testbin.WriteFile(t, "t", "10\n20\n10\n30\n20\n"), "--cache", "2", "--fetch-time", "3")
	for field, want := range map[string]any{
		"request_count": "5", "stall_time": "8", "elapsed_time": "13", "fetch_count": "3", "lower_bound": "8", "extra_slots": 0.0,
		"verdict": "VERDICT_OPTIMAL", "lru_stall_time": "12",
	} {
		if got[field] != want {
			t.Errorf("%s is %#v, want %#v", field, got[field], want)
		}
	}
}

func TestSolveReadsStandardInputAndLeavesNothingOnDisk(t *testing.T) {
	dir := t.TempDir()
	cmd := testbin.Command(t, "solve", "-", "--cache", "1", "--fetch-time", "5")
	cmd.Stdin, cmd.Dir, cmd.Env = strings.NewReader("1\n2\n"), dir, []string{"HOME=" + dir, "TMPDIR=" + dir}
	testbin.WantText(t, testbin.Output(t, cmd), "standard input: 2 requests", "Stall time    10")
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestUnitsAreConvertedAndShown(t *testing.T) {
	want := solveJSON(t, exampleTrace, "--cache", "48", "--fetch-time", "3")["stall_time"]
	for note, flags := range map[string][]string{
		"25% of the 192 blocks holds 48":                      {"--cache", "25%", "--fetch-time", "3"},
		"3.333 service times of 30 µs, rounded to 3 (-10.0%)": {"--cache", "48", "--fetch-time", "100us", "--service-time", "30us"},
		"192KiB holds 48 blocks of 4 KiB":                     {"--cache", "192KiB", "--block-size", "4KiB", "--fetch-time", "3"},
	} {
		testbin.WantText(t, testbin.Run(t, append([]string{"solve", exampleTrace}, flags...)...), note, fmt.Sprint("Stall time    ", want))
	}
}

func TestNamedBlocksComeBackAndVerify(t *testing.T) {
	trace := testbin.WriteFile(t, "t.txt", "=cmd()\n<b>x\n18446744073709551615\n=cmd()\n<b>x\n")
	diskMap := testbin.WriteFile(t, "map.csv", "block,disk\n=cmd(),2\n<b>x,0\n18446744073709551615,0\n")
	schedule, perfetto := filepath.Join(t.TempDir(), "s.csv"), filepath.Join(t.TempDir(), "p.json")
	problem := []string{trace, "--cache", "2", "--fetch-time", "3", "--disk-map", diskMap, "--initial-cache", "<b>x", "--schedule", schedule}
	testbin.WantText(t, testbin.Run(t, slices.Concat([]string{"solve", "--perfetto", perfetto}, problem)...), "3 disks", "1 of 3 disks idle")
	testbin.WantText(t, fileText(t, schedule), "0,2,'=cmd(),,3\n", ",0,18446744073709551615,")
	testbin.WantText(t, testbin.Run(t, append([]string{"verify"}, problem...)...), "valid")
	if !json.Valid([]byte(fileText(t, perfetto))) {
		t.Error("the Perfetto file is not JSON")
	}
}

func TestSchedulesAreCompressedByTheirNames(t *testing.T) {
	for _, name := range []string{"s.csv.gz", "s.csv.zst", "s.csv.xz"} {
		path := filepath.Join(t.TempDir(), name)
		problem := []string{exampleTrace, "--cache", "32", "--fetch-time", "4", "--schedule", path}
		testbin.Run(t, append([]string{"solve"}, problem...)...)
		if testbin.WantText(t, testbin.Run(t, append([]string{"verify"}, problem...)...), "829"); strings.HasPrefix(fileText(t, path), "start") {
			t.Errorf("%s is plain text", name)
		}
	}
}

func TestBadSolveInputSaysWhatToDo(t *testing.T) {
	for flags, want := range map[string]string{
		"--fetch-time 2":                             "cache_size is missing",
		"--cache 2":                                  "fetch_time is missing",
		"--cache 0 --fetch-time 2":                   "INVALID_ARGUMENT: cache_size is 0; it must be at least 1 (--cache)",
		"--cache 64M --fetch-time 2":                 "(64MiB)",
		"--cache 1,000 --fetch-time 2":               "without commas",
		"--cache 1MiB --fetch-time 2":                "--block-size",
		"--cache 2 --fetch-time 2ms":                 "--service-time",
		"--cache 2 --fetch-time 1.5":                 "fetch_time is 1.5",
		"--cache 2 --fetch-time 99999999999999":      "would overflow",
		"--cache 2 --fetch-time 2 --schedule --json": "looks like a flag",
		"--cache 2 --fetch-time 2 --schedule /dev/null --report /dev/null": "two outputs",
		"--cache 2 --fetch-time 2 --time-limit -1min":                      "options.time_limit is -1m0s",
		"--cache 2 --fetch-time 2 --disks 0":                               "disk_count is 0",
		"--cache 2 --fetch-time 2 --stripe-unit 0":                         "layout.stripe_unit is 0; it must be at least 1 (--stripe-unit)",
		"--cache 2 --fetch-time 2 --solver best":                           "not one of auto, exact",
		"--cache 2 --fetch-time 2 --initial-cache 1,2,3":                   "initial_cache is 3 blocks long",
		"--cache 2 --fetch-time 2 --warmup 99999":                          "warmup_count is 99999",
		"--cache 2 --fetch-time 2 --memory 4KiB":                           "RESOURCE_EXHAUSTED",
		"--cache 2 --fetch-time 2 --schedule /no/such/dir":                 "cannot write /no/such/dir",
	} {
		testbin.WantText(t, testbin.Fail(t, append([]string{"solve", exampleTrace}, strings.Fields(flags)...)...), want)
	}
}

func TestOutputNeverReplacesAnInput(t *testing.T) {
	trace := testbin.WriteFile(t, "t", "1\n2\n")
	for _, args := range [][]string{{"solve", "--schedule"}, {"solve", "--report"}, {"solve", "--perfetto"}, {"compare", "--report"}} {
		testbin.WantText(t, testbin.Fail(t, append(args, trace, trace, "--cache", "1", "--fetch-time", "1")...), "would be overwritten")
	}
	if got := fileText(t, trace); got != "1\n2\n" {
		t.Errorf("the trace is now %q", got)
	}
}

func TestInterruptStopsCleanlyAndKeepsTheOldSchedule(t *testing.T) {
	trace := testbin.WriteFile(t, "t", testbin.Run(t, "gen", "zipf", "--requests", "20000", "--blocks", "60"))
	schedule := testbin.WriteFile(t, "s.csv", "old")
	p := testbin.Start(t, testbin.Command(t, "solve", trace, "--cache", "12", "--fetch-time", "8", "--disks", "4",
		"--time-limit", "10h", "--progress", "--schedule", schedule))
	p.Await(t, `stall \d+`)
	if err := p.Cmd.Process.Signal(syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	if code := p.Wait(t); code != exitInterrupted {
		t.Errorf("exit status %d:\n%s", code, p.Log())
	}
	if left, _ := os.ReadDir(filepath.Dir(schedule)); len(left) != 1 || fileText(t, schedule) != "old" {
		t.Errorf("left %v", left)
	}
}

func TestCompareAsTableCSVAndJSON(t *testing.T) {
	args := []string{"compare", exampleTrace, "--cache", "8,25%,48", "--fetch-time", "4", "--stall-target", "500"}
	testbin.WantText(t, testbin.Run(t, args...), "Extra slots", "less time than lru", "More cache: with 48 blocks instead of 8", "no schedule can do with less")
	rows, err := csv.NewReader(strings.NewReader(testbin.Run(t, append(args, "--csv")...))).ReadAll()
	if err != nil || len(rows) != 1+10+5 {
		t.Fatalf("%v, %v", rows, err)
	}
	var table struct {
		Rows []struct {
			Result struct {
				Stall string `json:"stall_time"`
			}
		}
	}
	if err := json.Unmarshal([]byte(testbin.Run(t, append(args, "--json")...)), &table); err != nil || len(table.Rows) != 10 {
		t.Fatalf("%v, %v", table, err)
	}
	for i, row := range table.Rows {
		if stall := rows[i+1][slices.Index(rows[0], "stall_time")]; stall != row.Result.Stall {
			t.Errorf("row %d stalls %s in CSV and %s in JSON", i, stall, row.Result.Stall)
		}
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	for queue := []*cobra.Command{NewRoot("")}; len(queue) > 0; queue = append(queue[1:], queue[0].Commands()...) {
		if cmd := queue[0]; !cmd.HasSubCommands() && !cmd.Hidden && !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
	}
}

func TestEveryCommandReadsNumbersAndSubcommandsAlike(t *testing.T) {
	for queue := NewRoot("").Commands(); len(queue) > 0; queue = append(queue[1:], queue[0].Commands()...) {
		cmd := queue[0]
		if cmd.HasSubCommands() && cmd.ValidateArgs([]string{"mistyped"}) == nil {
			t.Errorf("%s takes a mistyped subcommand", cmd.CommandPath())
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if strings.Contains(flag.Value.Type(), "int") && (flag.Value.Set("010") != nil || strings.Trim(flag.Value.String(), "[]") != "10") {
				t.Errorf("%s --%s reads 010 as %s", cmd.CommandPath(), flag.Name, flag.Value)
			}
		})
	}
}

func TestShellCompletion(t *testing.T) {
	testbin.WantText(t, testbin.Run(t, "completion", "bash"), "__start_ioplan")
	testbin.WantText(t, testbin.Run(t, cobra.ShellCompRequestCmd, "solve", "--solver", ""), "kamath-flow\n")
}
