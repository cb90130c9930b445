// Command rehearsals prints the tables of docs/running.md: predicted against measured times, on a disk and over HTTP.
//
// Usage: rehearsals [-runs N] IOPLAN WORKLOADS DIR
package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

var runs = flag.Int("runs", 3, "how often each rehearsal runs; the one with the median error is printed")

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func main() {
	if flag.Parse(); flag.NArg() != 3 || *runs < 1 {
		log.Fatal("usage: rehearsals [-runs N] IOPLAN WORKLOADS DIR")
	}
	onDisk(flag.Arg(0), flag.Arg(1), flag.Arg(2))
	overHTTP()
}

// shuffled returns the shards of some epochs, each in an order of its own.
func shuffled(shards, epochs int) (order []int) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range epochs {
		order = append(order, rng.Perm(shards)...)
	}
	return order
}

func dataLoader() []byte {
	var text bytes.Buffer
	for shard := range 200 {
		fmt.Fprintf(&text, `{"block": %d, "size": "4MiB"}`+"\n", shard)
	}
	for _, shard := range shuffled(200, 3) {
		fmt.Fprintf(&text, `{"duration": "4ms", "read": [%d]}`+"\n", shard)
	}
	return text.Bytes()
}

// scaled returns a public workload with its sizes and durations multiplied.
func scaled(path string, sizes, durations float64) []byte {
	var text bytes.Buffer
	for lines := json.NewDecoder(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile(path)))))); lines.More(); {
		var line map[string]any
		check(lines.Decode(&line))
		for key, factor := range map[string]float64{"size": sizes, "duration_ns": durations} {
			if value, ok := line[key].(float64); ok {
				line[key] = int64(math.Ceil(value * factor))
			}
		}
		check(json.NewEncoder(&text).Encode(line))
	}
	return text.Bytes()
}

type times struct {
	Predicted float64 `json:"predicted_ns"`
	Measured  float64 `json:"measured_ns"`
}

func (t times) error() float64 { return t.Predicted/t.Measured - 1 }

func onDisk(ioplan, workloads, dir string) {
	fmt.Println("| Workload | Cache | Solver | Predicted | Measured | Error |\n|---|--:|---|--:|--:|--:|")
	var errors []float64
	for _, w := range []struct {
		name, cache string
		text        []byte
	}{
		{"200 shards of 4 MiB, 3 epochs, 4 ms each", "340MiB", dataLoader()},
		{"experts-qwen, sizes / 4", "125MiB", scaled(filepath.Join(workloads, "experts-qwen.jsonl.gz"), 0.25, 1)},
		{"dtr-resnet32 (writes), sizes / 8, times × 6", "750MB", scaled(filepath.Join(workloads, "dtr-resnet32.jsonl.gz"), 0.125, 6)},
	} {
		for _, solver := range []string{"auto", "lru"} {
			results := make([]times, *runs)
			for i := range results {
				cmd := exec.Command(ioplan, "rehearse", "-", "--cache", w.cache, "--dir", dir, "--solver", solver, "--time-limit", "2s", "--json")
				cmd.Stdin, cmd.Stderr = bytes.NewReader(w.text), os.Stderr
				check(json.Unmarshal(must(cmd.Output()), &results[i]))
			}
			slices.SortFunc(results, func(a, b times) int { return cmp.Compare(a.error(), b.error()) })
			middle := results[*runs/2]
			errors = append(errors, math.Abs(middle.error()))
			printRow(middle, w.name, w.cache, "`"+solver+"`")
		}
	}
	slices.Sort(errors)
	fmt.Printf("\nThe median error is %.1f%%, and the worst %.1f%%.\n\n", 50*(errors[2]+errors[3]), 100*errors[5])
}

func printRow(t times, labels ...string) {
	fmt.Printf("| %s | %.2f s | %.2f s | %+.0f%% |\n", strings.Join(labels, " | "), t.Predicted/1e9, t.Measured/1e9, 100*t.error())
}
