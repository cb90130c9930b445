package cli

import (
	"encoding/csv"
	"encoding/json"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testbin"
)

const problemLines = "\ufeff" + `{"name": "=first", "problem": {"solve": {"instance": {"requests": [1, 2, 1], "cache_size": 1, "fetch_time": 4}}}}

{"name": "bad", "problem": {"solve": {"instance": {"requests": [1], "fetch_time": 4}}}}
{"name": "broken", "problem":
{"problem": {"compare": {"instance": {"requests": [1, 2, 1], "cache_size": 2, "fetch_time": 4}}}}
`

// csvRows returns the rows of a CSV text by their first cell, and then by column.
func csvRows(t *testing.T, text string) map[string]map[string]string {
	t.Helper()
	lines, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	if err != nil || len(lines) == 0 {
		t.Fatalf("%q: %v", text, err)
	}
	rows := map[string]map[string]string{}
	for _, line := range lines[1:] {
		rows[line[0]] = map[string]string{}
		for i, cell := range line {
			rows[line[0]][lines[0][i]] = cell
		}
	}
	return rows
}

func TestJobsGiveWhatCallsGive(t *testing.T) {
	server := []string{"--server", testbin.Serve(t).Address}
	run := func(args ...string) string { return strings.TrimSpace(testbin.Run(t, append(args, server...)...)) }
	trace, dir := testbin.WriteFile(t, "t.txt", "a\nb\na\nc\nb\nd\na\n"), t.TempDir()
	problem := []string{trace, "--cache", "50%", "--fetch-time", "3", "--disks", "2", "--initial-cache", "c"}
	id := run(slices.Concat([]string{"submit", "--label", "k=v\x1b[2J", "--idempotency-key", "one", "--json", "--service-time", "1ms"}, problem)...)
	testbin.WantText(t, run("jobs", "wait", id), " ms)")

	var waited map[string]any
	if err := json.Unmarshal([]byte(run("jobs", "wait", id, "--json", "--schedule", filepath.Join(dir, "job.csv"), "--report", filepath.Join(dir, "r.html"))), &waited); err != nil {
		t.Fatal(err)
	}
	solved := solveJSON(t, append(problem, "--schedule", filepath.Join(dir, "call.csv"))...)
	delete(waited, "effort")
	delete(solved, "effort")
	if !reflect.DeepEqual(waited, solved) || fileText(t, filepath.Join(dir, "job.csv")) != fileText(t, filepath.Join(dir, "call.csv")) {
		t.Errorf("the job gives %v, and solve %v", waited, solved)
	}
	testbin.WantText(t, fileText(t, filepath.Join(dir, "r.html")), `id="timeline"`)
	testbin.WantText(t, run("jobs", "list", "--state", "succeeded"), id, "t.txt", `k="v\x1b[2J"`)
	testbin.WantText(t, run("jobs", "get", id), "succeeded")
	testbin.WantText(t, testbin.Fail(t, slices.Concat([]string{"submit", "--idempotency-key", "one", "--solver", "lru"}, problem, server)...), "ALREADY_EXISTS")

	comparison := run("compare", trace, "--cache", "1,2", "--fetch-time", "3", "--submit")
	testbin.WantText(t, run("jobs", "wait", comparison), "More cache: with 2 blocks instead of 1")
	testbin.WantText(t, testbin.Fail(t, append([]string{"jobs", "wait", comparison, "--schedule", filepath.Join(dir, "none.csv")}, server...)...), "no stored schedule")

	traceID := run("traces", "upload", trace)
	if list := run("traces", "list"); strings.Count(list, "\n") != 1 || !strings.Contains(list, traceID) {
		t.Errorf("three uploads of one trace give:\n%s", list)
	}
	testbin.WantText(t, run("traces", "delete", traceID)+run("jobs", "delete", id, comparison), traceID+" deleted", id+" deleted")
	testbin.WantText(t, testbin.Fail(t, append([]string{"jobs", "get", id}, server...)...), "NOT_FOUND")
}

func TestBatchFilesAsPeopleSaveThem(t *testing.T) {
	const line = `{"name": "a", "problem": {"solve": {"instance": {"requests": [1], "cache_size": 1, "fetch_time": 4}}}}`
	other := strings.Replace(line, `"a"`, `"b"`, 1)
	for _, text := range []string{"[" + line + "," + other + "]", "// two\r\n" + line + "\r\n# more\r\n" + other, strings.ReplaceAll(line+other, "{", "{\n  ")} {
		if rows := csvRows(t, testbin.Run(t, "batch", testbin.WriteFile(t, "p", text), "--csv")); len(rows) != 2 || rows["b"]["stall_time"] != "4" {
			t.Errorf("%s gives %v", text, rows)
		}
	}
}

func TestBatchProblemsFailAlone(t *testing.T) {
	file, server := testbin.WriteFile(t, "p.jsonl", problemLines), testbin.Serve(t).Address
	called := testbin.Exec(t, testbin.Command(t, "batch", file, "--csv"))
	rows := csvRows(t, called.Stdout)
	if called.Code != 1 || len(rows) != 4 || rows["'=first"]["stall_time"] != "12" || rows["line 5"]["status"] != "OK" ||
		!strings.Contains(rows["bad"]["error"], "cache_size is 0") || !strings.Contains(rows["broken"]["error"], "p.jsonl line 4") {
		t.Errorf("%+v", called)
	}
	if lines := testbin.Exec(t, testbin.Command(t, "batch", file, "--server", server)).Stdout; strings.Count(lines, "\n") != 4 {
		t.Errorf("the JSON lines are:\n%s", lines)
	}

	submitted := testbin.Exec(t, testbin.Command(t, "batch", file, "--submit", "--server", server))
	testbin.WantText(t, submitted.Stderr, "bad: INVALID_ARGUMENT", "2 of 4 problems failed")
	wait := []string{"jobs", "wait", "--batch", strings.TrimSpace(submitted.Stdout), "--server", server}
	rows = csvRows(t, testbin.Run(t, append(wait, "--csv")...))
	if !slices.Equal(slices.Sorted(maps.Keys(rows)), []string{"'=first", "line 5"}) || rows["'=first"]["stall_time"] != "12" {
		t.Errorf("the jobs give %v", rows)
	}
	testbin.WantText(t, testbin.Run(t, wait...), `"stall_time":"12"`)
}
