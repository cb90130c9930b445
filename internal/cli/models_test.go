package cli

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testbin"
)

const (
	sequentialExample = "buffers sequential --read 10ms --process 11ms --rotation 32ms --blocks 4"
	designExample     = "buddy design --levels 128,1024,10240 --sizes 50,150 --min-block 16"
	smallTable        = "--levels 4,16 --table 4,8,16"
)

func TestModelCommandsPrintTheirFixedFields(t *testing.T) {
	t.Parallel()
	address := testbin.Serve(t).Address
	for line, want := range map[string]map[string]float64{
		sequentialExample: {"min_buffers": 3},
		"buffers vod --method round-robin --streams 10 --expected 4 --alpha 1": {"dynamic_bits": 840291.086532, "static_bits": 206000400},
		"buffers vod --method sweep --streams 0 --expected 0 --alpha 1":        {"dynamic_bits": 0, "static_bits": 105568069.269},
		"buffers vod --method gss --streams 40 --expected 4 --alpha 2":         {"dynamic_bits": 31215834.375, "static_bits": 136322400},
		"buffers vod --streams 1 --transfer-rate 12.5MB/s":                     {"max_streams": 66},
		designExample + " --max-rows 12":                                       {"waste": 3},
		designExample + " --max-rows 15":                                       {"waste": 0},
		"cafs estimate --organization sequential --operation scan --records 32000 --blocking-factor 9 --keys 16 --degeneracy 4": {
			"dasd_ms": 190750, "cafs_ms": 1895,
		},
		"cafs estimate --organization indexed --operation skip --records 5000 --cell 20 --hit-rate 0.25": {
			"dasd_ms": 14331.4202708, "cafs_ms": 326.875,
		},
	} {
		args := strings.Fields(line + " --json")
		local := testbin.Run(t, args...)
		if remote := testbin.Run(t, append(args, "--server", address)...); remote != local {
			t.Errorf("%s: the server says\n%s\nand not\n%s", line, remote, local)
		}
		var fields map[string]any
		if err := json.Unmarshal([]byte(local), &fields); err != nil {
			t.Fatal(err)
		}
		for name, value := range want {
			if got, err := strconv.ParseFloat(fmt.Sprint(fields[name]), 64); err != nil || math.Abs(got-value) > 1e-9*value {
				t.Errorf("%s: %s is %v, want %v", line, name, fields[name], value)
			}
		}
	}
}

// The help of these commands repeats the defaults of the service, so giving them all must change nothing.
func TestModelHelpShowsTheTrueDefaults(t *testing.T) {
	t.Parallel()
	for _, line := range []string{
		"buffers vod capacity --buffer-memory 1GB --method sweep",
		"buffers vod simulate --method gss",
		"buffers vod simulate --method gss --theta 0.9",
		"buddy simulate --levels 64 --table 4,8,16,32,64 --sizes 3,7",
		"cafs advise --records 2M --mix direct,scan,skip",
		"cafs estimate --organization indexed --operation direct --records 2M",
	} {
		args := strings.Fields(line + " --json")
		explicit := slices.Clone(args)
		for _, match := range regexp.MustCompile(`(?m)^ +(--\S+) .*\(default (\S+)\)$`).FindAllStringSubmatch(testbin.Run(t, append(args, "--help")...), -1) {
			if !slices.Contains(args, match[1]) {
				explicit = append(explicit, match[1], match[2])
			}
		}
		if len(explicit) == len(args) || testbin.Run(t, args...) != testbin.Run(t, explicit...) {
			t.Errorf("%v differs from %v", explicit, args)
		}
	}
}

func TestModelCommandsExplainTheirResults(t *testing.T) {
	t.Parallel()
	for line, texts := range map[string][]string{
		"buffers sequential --read 20ms --process 50ms --rotation 60ms --blocks 4":       {"1 too many", "1.2-multi"},
		"buffers vod capacity --buffer-memory 1GiB --disks 11":                           {"869 streams", " ..."},
		designExample + " --max-rows 7":                                                  {"infeasible", "--max-rows"},
		designExample + " --max-rows 15 --node-limit 10":                                 {"not proved best within --node-limit"},
		"buddy design --levels 1,15 --sizes 4 --min-block 1 --max-rows 6 --node-limit 1": {"undecided"},
		"buddy check --levels 8 --table 2,4:0,8":                                         {"sound: every row", "2,4:0,8"},
		"cafs estimate --organization hashed --operation scan --records 1M":              {"the drive has 406"},
	} {
		testbin.WantText(t, testbin.Run(t, strings.Fields(line)...), texts...)
	}
}

func TestModelCommandsNameTheFlagAtFault(t *testing.T) {
	t.Parallel()
	for line, texts := range map[string][]string{
		sequentialExample + " --read 33ms":                         {"INVALID_ARGUMENT", "33ms", "(--read)"},
		sequentialExample + " --process 11":                        {`"11" is not a time`, "--process"},
		sequentialExample + " --buffers 3e9":                       {"too large", "--buffers"},
		"buffers sequential --blocks 4":                            {"required", "rotation"},
		"buffers vod --streams 80":                                 {"from 0 to 79", "(--streams)"},
		"buffers vod --streams 1 --method fifo":                    {"round-robin, sweep, gss"},
		"buffers vod table --playback-rate 1Gbps":                  {"above the playback rate", "(--transfer-rate)"},
		"buffers vod simulate --theta NaN":                         {"NaN", "(--theta)"},
		sequentialExample + " --blocks 0":                          {"block_count is 0", "(--blocks)"},
		"buffers vod --streams 1 --rotation 0":                     {"rotation_seconds is 0", "(--rotation)"},
		"buffers vod capacity --buffer-memory 2Gb":                 {"is in bits", "write GB", "--buffer-memory"},
		"buffers vod capacity --buffer-memory 2GB --disks 0":       {"disk_count is 0", "(--disks)"},
		"buffers vod capacity --buffer-memory 2GB --offered 0":     {"offered_streams is 0", "(--offered)"},
		"cafs advise --records 0 --mix scan":                       {"record_count is 0", "(--records)"},
		"cafs advise --records 9 --mix scan --packing-percent 0.9": {"not a whole percentage"},
		"cafs advise --records 9 --mix scan --packing-percent 101": {"from 1 to 100", "(--packing-percent)"},
		"buffers video": {"unknown command"},
		designExample + " --max-rows 9 --sizes 20000":                            {"from 1 to 10240", "(--sizes)"},
		designExample + " --max-rows 9 --sizes 5:x":                              {`"x" is not a count`},
		"buddy check --levels 128,1000 --table 1000":                             {"multiple of the level before it", "(--levels)"},
		"buddy check --levels 16 --table 4,8:1,17:1":                             {"1 bad row", "8 + 8, not 17"},
		"buddy check --levels 4,12 --table 3,6,12 --json":                        {`"sound": false`},
		"buddy simulate " + smallTable:                                           {"sizes workload"},
		"buddy simulate " + smallTable + " --workload absent":                    {"absent"},
		"cafs advise --records 9 --mix scan --keys 17":                           {"keys is 17", "key_registers"},
		"cafs advise --records 9 --mix look":                                     {"direct, scan, skip"},
		"cafs sweep --organization hashed --operation scan --records 9 --cell 3": {"one of 1, 2, 4, 5, 10, 20", "(--cell)"},
	} {
		testbin.WantText(t, testbin.Fail(t, strings.Fields(line)...), texts...)
	}
}

func TestBuddyWorkloadFile(t *testing.T) {
	t.Parallel()
	args := func(workload string) []string {
		return append(strings.Fields("buddy simulate "+smallTable), "--workload", testbin.WriteFile(t, "workload.txt", workload))
	}
	testbin.WantText(t, testbin.Run(t, args("\ufeff# files\ralloc a 3\r\n\r\nfree a # gone\r\nalloc a 3")...), "25%")
	for workload, text := range map[string]string{
		"alloc a 3\nfree a\nfree a\n": `line 3: "a" is not allocated`,
		"alloc a 3\nalloc a 3\n":      `line 2: "a" is allocated already`,
		"alloc a three\n":             `line 1: "three" is not a size`,
		"malloc 3\n":                  `line 1: "malloc 3" is no operation`,
		"alloc a 17\n":                "from 1 to 16",
		strings.Repeat("x", 1<<17):    "line 1",
		"# nothing\n":                 "holds no operation",
	} {
		testbin.WantText(t, testbin.Fail(t, args(workload)...), text)
	}
}

func TestModelVerdictsNameTheirLimitsAndAnswersKeepTheirSense(t *testing.T) {
	t.Parallel()
	const (
		offcut    = "buddy design --levels 4KiB,16KiB --sizes 6KiB --min-block 4KiB --max-rows 10"
		tall      = "buddy design --levels 512,4KiB,1MiB --sizes 4KiB --min-block 512 --max-rows 10"
		scan      = "cafs estimate --organization sequential --operation scan --records 32000"
		saturated = " --transfer-rate 200MB/s --playback-rate 7.96Mbit/s"
	)
	for line, texts := range map[string][]string{
		offcut:                       {"within the limits", "2,048", "seeds from 4096 to 4096", "--max-seed"},
		offcut + " --max-seed 16KiB": {"optimal", " 0, with", "seeds from 4096 to 16384"},
		tall:                         {"infeasible", "within the limits", "seeds from 512 to 512", "--max-seed"},
		tall + " --max-seed 4KiB":    {"optimal", " 0, with 9 rows"},
		tall + " --json":             {`"limits": "up to 10 rows`},
		scan + " --record-size 5000": {"15.15", "--blocking-factor is taken as 1", "outside the 16 to 1000"},
		scan + " --hit-rate 5%":      {"--hit-rate has no effect"},
		scan + " --dasd-reads-on":    {"reads on", "6.147"},
		scan + " --random-seek 4ms":  {"--cylinder-seek is taken as 4"},
		"cafs advise --records 9 --mix scan --record-size 5000 --json":                  {"outside the 16 to 1000"},
		"cafs sweep --organization hashed --operation scan --records 9 --record-size 8": {"outside the 16 to 1000", "favours CAFS"},
		"buffers vod --streams 100 --expected 5" + saturated:                            {"saturate", "--max-streams at 200"},
		"buffers vod --streams 100 --expected 5 --max-streams 200" + saturated:          {"at most 200 streams", "824.8 MiB"},
		"buffers vod capacity --buffer-memory 1GB --cylinders 200k":                     {"default seek curve", "--long-seek-factor"},
		"buffers vod simulate --duration 3h --max-streams 5":                            {"at most 5 streams"},
		sequentialExample: {"85 ms", "84 ms: blocks 0 1 3 2"},
	} {
		testbin.WantText(t, testbin.Run(t, strings.Fields(line)...), texts...)
	}
	testbin.WantText(t, testbin.Fail(t, strings.Fields(scan+" --record-size 5000 --blocking-factor 10")...), "at most 1", "(--blocking-factor)")
}
