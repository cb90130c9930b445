package trace_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/ioplan/ioplan/internal/trace"
	"github.com/ioplan/ioplan/internal/trace/encode"
	"github.com/ioplan/ioplan/solver"
)

// FuzzRead fuzzes detection and, through its second argument, the reader of each format.
func FuzzRead(f *testing.F) {
	formats := append(trace.Formats(), "")
	for _, s := range slices.Concat(textSamples, binarySamples, []sample{{format: "u64", data: pack([]uint64{1, 1 << 63})}}) {
		f.Add([]byte(s.data), uint8(slices.Index(formats, s.format)), uint8(0))
		f.Add([]byte(s.data), uint8(len(formats)-1), uint8(0))
		f.Add([]byte(s.data), uint8(len(formats)-1), uint8(9))
	}
	f.Add([]byte(`{"a":[{"b":"1f"}],"d":"1ms"}`), uint8(len(formats)-1), uint8(11))
	f.Add([]byte("a,b,n\n1,[1 2],2\n"), uint8(len(formats)-1), uint8(10))
	options := []trace.Options{
		{},
		{BlockSize: 3000, Skip: 1, First: 50},
		{Expand: new(false), Operations: trace.ReadsOnly, Event: trace.Issued},
		{StringIDs: true},
		{Delimiter: ";"},
		{Delimiter: "none"},
		{Columns: trace.Columns{ID: "2", Size: "1"}, OffsetUnit: 1 << 40},
		{Columns: trace.Columns{ID: "1", Op: "2", Device: "3"}, ReadOps: []string{"1"}},
		{RealUnits: true},
		{RealUnits: true, TimeGaps: true, TimeUnit: 1000, BlockSize: 3000, Skip: 1, First: 50},
		{RealUnits: true, Columns: trace.Columns{ID: "1,2", Repeat: "3"}, Header: new(true)},
		{RealUnits: true, Columns: trace.Columns{ID: "a.b", Duration: "d"}, HexIDs: true},
	}
	f.Fuzz(func(t *testing.T, data []byte, format, option uint8) {
		opts := options[int(option)%len(options)]
		opts.Format, opts.MaxRequests = formats[int(format)%len(formats)], 2000
		got, err := read(t, opts, string(data))
		if err != nil {
			checkRefusal(t, err)
		} else {
			checkTrace(t, got)
		}
	})
}

// checkTrace checks what the service demands of every trace.
func checkTrace(t *testing.T, got *trace.Trace) {
	t.Helper()
	var next int32
	for _, block := range got.Requests {
		if block < 0 || block > next && got.Info.Format != "workload" { // Its declarations come first.
			t.Fatalf("block %d comes before block %d", block, next)
		}
		next = max(next, block+1)
	}
	if got.Info.Format == "workload" {
		next = max(next, int32(len(got.IDs)))
	}
	if next == 0 || int(next) != len(got.IDs) {
		t.Fatalf("%d blocks are requested, and %d listed", next, len(got.IDs))
	}
	if said := strings.Join(slices.Concat(got.Info.Notes, got.Info.Warnings), ""); !utf8.ValidString(said) {
		t.Errorf("the notes and warnings are %q", said)
	}
	seen := map[string]bool{}
	for block := range next {
		name := got.Name(block)
		if seen[name] || got.LocalName(block) == "" || len(name) > 4096 || !utf8.ValidString(name) {
			t.Errorf("block %d has the bad or repeated name %q", block, name)
		}
		seen[name] = true
	}
}

// FuzzWorkload checks that whatever is read as a workload can be written, and then reads the same.
func FuzzWorkload(f *testing.F) {
	f.Add(workload)
	f.Fuzz(func(t *testing.T, data string) {
		got, err := read(t, trace.Options{Format: "workload", MaxRequests: 2000}, data)
		if err != nil {
			checkRefusal(t, err)
			return
		}
		checkTrace(t, got)
		var file strings.Builder
		if err := encode.Write(&file, got, encode.Workload); err != nil {
			t.Fatal(err)
		}
		if again, err := read(t, trace.Options{Format: "workload"}, file.String()); err != nil || steps(again) != steps(got) {
			t.Errorf("it is written as %q, which does not read as %s: %v", file.String(), steps(got), err)
		}
	})
}

func checkRefusal(t *testing.T, err error) {
	t.Helper()
	if !errors.As(err, new(*solver.InputError)) && !errors.As(err, new(*solver.LimitError)) || !utf8.ValidString(err.Error()) {
		t.Errorf("got an error of type %T: %q", err, err)
	}
}
