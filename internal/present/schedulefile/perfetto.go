package schedulefile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Perfetto writes a schedule in the Chrome trace event format, with a track for the processor and one for each disk.
type Perfetto struct {
	w      io.Writer
	micros float64 // The length of a time unit.
	served int64   // The time up to which the processor's track is written.
	waits  []wait  // Those not yet written, by end.
	named  map[int32]bool
	err    error
}

// wait is a stall, with the JSON name of the block that ends it.
type wait struct {
	from, to int64
	block    string
}

// NewPerfetto starts a file. A time unit is shown as the given duration, or as a microsecond if that is 0.
func NewPerfetto(w io.Writer, unit time.Duration) *Perfetto {
	p := &Perfetto{w: w, micros: 1, named: map[int32]bool{}}
	if unit > 0 {
		p.micros = float64(unit) / float64(time.Microsecond)
	}
	p.printf(`{"traceEvents":[` + "\n" + `{"ph":"M","pid":1,"name":"process_name","args":{"name":"ioplan"}}`)
	p.nameTrack(0, "requests")
	return p
}

// Add writes the next fetches, and the serving and stalls up to their starts.
func (p *Perfetto) Add(fetches []*pb.Fetch) error {
	for _, f := range fetches {
		if !p.named[f.GetDisk()] {
			p.named[f.GetDisk()] = true
			p.nameTrack(f.GetDisk()+1, fmt.Sprintf("disk %d", f.GetDisk()))
		}
		block, args := jsonName(f.GetBlock(), f.GetBlockName()), ""
		if f.Evict != nil {
			args = `"evict":` + jsonName(f.GetEvict(), f.GetEvictName())
		}
		p.slice(f.GetDisk()+1, block, f.GetStart(), f.GetEnd(), args)
		p.writeWaits(f.GetStart())
		if f.GetStallTime() > 0 {
			i, _ := slices.BinarySearchFunc(p.waits, f.GetEnd(), func(w wait, end int64) int { return cmp.Compare(w.to, end) })
			p.waits = slices.Insert(p.waits, i, wait{f.GetEnd() - f.GetStallTime(), f.GetEnd(), block})
		}
	}
	return p.err
}

// writeWaits writes the stalls that end by the given time. A fetch that starts then or later cannot end an earlier one.
func (p *Perfetto) writeWaits(until int64) {
	for ; len(p.waits) > 0 && p.waits[0].to <= until; p.waits = p.waits[1:] {
		w := p.waits[0]
		p.slice(0, `"serve"`, p.served, w.from, "")
		p.slice(0, `"stall"`, w.from, w.to, `"block":`+w.block)
		p.served = w.to
	}
}

// Finish ends the file at the schedule's elapsed time.
func (p *Perfetto) Finish(elapsed int64) error {
	p.writeWaits(elapsed)
	p.slice(0, `"serve"`, p.served, elapsed, "")
	p.printf("\n]}\n")
	return p.err
}

func (p *Perfetto) nameTrack(track int32, name string) {
	p.printf(",\n"+`{"ph":"M","pid":1,"tid":%d,"name":"thread_name","args":{"name":%q}}`, track+1, name)
}

func (p *Perfetto) slice(track int32, name string, from, to int64, args string) {
	if from < to {
		p.printf(",\n"+`{"ph":"X","pid":1,"tid":%d,"name":%s,"ts":%s,"dur":%s,"args":{%s}}`, track+1, name, p.time(from), p.time(to-from), args)
	}
}

func (p *Perfetto) time(units int64) string {
	if p.micros == 1 {
		return strconv.FormatInt(units, 10)
	}
	return strconv.FormatFloat(float64(units)*p.micros, 'f', 3, 64)
}

func (p *Perfetto) printf(format string, args ...any) {
	if p.err == nil {
		_, p.err = fmt.Fprintf(p.w, format, args...)
	}
}

func jsonName(id int64, name string) string {
	if name == "" {
		return `"` + strconv.FormatInt(id, 10) + `"`
	}
	text, _ := json.Marshal(name) // A string always encodes.
	return string(text)
}
