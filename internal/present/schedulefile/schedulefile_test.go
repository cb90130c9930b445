package schedulefile

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"strings"
	"testing"
	"unicode/utf16"

	"google.golang.org/protobuf/proto"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

func readAll(r io.Reader, named bool) (*pb.ScheduleChunk, error) {
	all := &pb.ScheduleChunk{}
	for chunk, err := range Read("s.csv", r, named) {
		if err != nil {
			return nil, err
		}
		all.Fetches = append(all.Fetches, chunk.GetSchedule()...)
	}
	return all, nil
}

func TestNamesSurviveAndStayText(t *testing.T) {
	for _, name := range []string{"plain", "=1+1", "+x", "-1+2", "-5", "@a", "'quoted", "'a'", "=b'", "'", "c'", "a,b", `say "hi"`, "a;b", "#1", " x", "x ", "x\u00a0", "\u00a0x", "\tx", "é", "a\nb"} {
		var file bytes.Buffer
		file.WriteString(Header)
		if err := WriteRows(&file, []*pb.Fetch{{Start: 3, BlockName: name, Evict: new(int64), EvictName: name}}); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(bytes.NewReader(file.Bytes())).ReadAll()
		if err != nil || name != "-5" && strings.ContainsAny(rows[1][2][:1], "=+-@\t") {
			t.Errorf("%q is written as %q, %v", name, rows, err)
		}
		got, err := readAll(&file, true)
		if err != nil || got.GetFetches()[0].GetBlockName() != name || got.GetFetches()[0].GetEvictName() != name {
			t.Errorf("%q comes back as %v, %v", name, got, err)
		}
	}
}

func TestSavedFormsReadAlike(t *testing.T) {
	const clean = "start,disk,block,evict\n0,1,-7,\n4,0,8,-7\n"
	utf16LE := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(clean)) {
		utf16LE = append(utf16LE, byte(unit), byte(unit>>8))
	}
	want := &pb.ScheduleChunk{Fetches: []*pb.Fetch{{Disk: new(int32(1)), Block: -7}, {Start: 4, Disk: new(int32(0)), Block: 8, Evict: new(int64(-7))}}}
	for _, text := range []string{
		clean, "\ufeff" + clean, string(utf16LE), strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "\n", "\r"), strings.TrimSpace(clean),
		"My \"schedule\n\n" + clean, strings.ToUpper(clean), strings.ReplaceAll(clean, ",", ";"), strings.ReplaceAll(clean, ",", "\t"),
		strings.ReplaceAll(clean, ",", " , "), strings.ReplaceAll(clean, "\n", "\n\n# note\n,,,\n"),
		"start,disk,block,evict\n0E+00,1.0,-7.0,\n4e0,0,8,-7.0\n",
		"\"Evict\",\"note\",\"block\",\"disk\",\"start\"\n\"\",\"x\",\"-7\",\"1\",\"0\"\n-7,,8,0,4\n",
	} {
		if got, err := readAll(strings.NewReader(text), false); err != nil || !proto.Equal(got, want) {
			t.Errorf("%q: %v, %v", text, got, err)
		}
	}
}

func TestBadFilesNameLineAndValue(t *testing.T) {
	for text, want := range map[string]string{
		"":                                       "the header of s.csv is missing",
		"0,1,2\n":                                "start, block, evict",
		"title\nstart,block,evict\n0,1,\nx,2,\n": `s.csv line 4: start is "x"`,
		"start,block,evict\n#REF!,1,\n":          `line 2: start is "#REF!"`,
		"start,block,evict\n0,1e17,\n":           `line 2: block is "1e17"`,
		"start,block,evict\n0,,\n":               `line 2: block is ""`,
		"start,block,evict\n0,1,1.5\n":           `line 2: evict is "1.5"`,
		"start,block,evict\n0,\"1,\n":            "line 2 is not CSV",
	} {
		if _, err := readAll(strings.NewReader(text), false); !errors.As(err, new(*solver.InputError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	for _, start := range []string{"", Header, Header + `1,2,"`} {
		if _, err := readAll(strings.NewReader(start+strings.Repeat("7", 3*maxRowBytes)), false); !errors.As(err, new(*solver.LimitError)) {
			t.Errorf("an endless line after %q: %v", start, err)
		}
	}
}

func TestDiskMap(t *testing.T) {
	if got, err := ReadDiskMap("m.csv", strings.NewReader("Disk;Block\n1;5\n0;6\n1;5\n"), nil); err != nil || !maps.Equal(got, map[int64]int32{5: 1, 6: 0}) {
		t.Errorf("%v, %v", got, err)
	}
	if _, err := ReadDiskMap("m.csv", strings.NewReader("block,disk\n5,1\n5,0\n"), nil); err == nil || !strings.Contains(err.Error(), "m.csv line 3") {
		t.Errorf("a block on two disks: %v", err)
	}
}

func TestPerfettoTracksAddUp(t *testing.T) {
	var file bytes.Buffer
	p := NewPerfetto(&file, 0)
	fetches := []*pb.Fetch{ // The second ends after the third.
		{BlockName: `"</a>`, End: 3, StallTime: 3}, {Start: 1, End: 8, Disk: new(int32(1)), Block: 2, StallTime: 1},
		{Start: 3, End: 6, Block: 3, Evict: new(int64(2)), StallTime: 1},
	}
	if err := errors.Join(p.Add(fetches), p.Finish(9)); err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		TraceEvents []struct {
			Name string
			Dur  int64
		}
	}
	if err := json.Unmarshal(file.Bytes(), &parsed); err != nil {
		t.Fatal(err)
	}
	got := map[string]int64{}
	for _, event := range parsed.TraceEvents {
		got[event.Name] += event.Dur
	}
	if want := (map[string]int64{"serve": 4, "stall": 5, `"</a>`: 3, "2": 7, "3": 3, "thread_name": 0, "process_name": 0}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(Header+"0,0,1,,3\n4,0,2,1,0\n", false)
	f.Add("x\nSTART;BLOCK;EVICT\n0;\"'=a\";\n", true)
	f.Fuzz(func(t *testing.T, text string, named bool) {
		got, err := readAll(strings.NewReader(text), named)
		if err == nil {
			_, err = proto.Marshal(got)
		}
		if err != nil && !errors.As(err, new(*solver.InputError)) {
			t.Error(err)
		}
	})
}
