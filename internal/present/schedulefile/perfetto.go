package schedulefile

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"time"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Perfetto writes a schedule in the Chrome trace event format, with a track for the processor and one for each disk.
type Perfetto struct {
	w         io.Writer
	fetchTime int64
	micros    float64 // The length of a time unit.
	served    int64   // The time up to which the processor's track is written.
	named     map[int32]bool
	err       error
}

// NewPerfetto starts a file. A time unit is shown as the given duration, or as a microsecond if that is 0.
func NewPerfetto(w io.Writer, fetchTime int64, unit time.Duration) *Perfetto {
	p := &Perfetto{w: w, fetchTime: fetchTime, micros: 1, named: map[int32]bool{}}
	if unit > 0 {
		p.micros = float64(unit) / float64(time.Microsecond)
	}
	p.printf(`{"traceEvents":[` + "\n" + `{"ph":"M","pid":1,"name":"process_name","args":{"name":"ioplan"}}`)
	p.nameTrack(0, "requests")
	return p
}

// Add writes the next fetches, and the serving and stalls up to their ends.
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
		end := f.GetStart() + p.fetchTime
		p.slice(f.GetDisk()+1, block, f.GetStart(), end, args)
		if f.GetStallTime() > 0 {
			p.slice(0, `"serve"`, p.served, end-f.GetStallTime(), "")
			p.slice(0, `"stall"`, end-f.GetStallTime(), end, `"block":`+block)
			p.served = end
		}
	}
	return p.err
}

// Finish ends the file at the schedule's elapsed time.
func (p *Perfetto) Finish(elapsed int64) error {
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
