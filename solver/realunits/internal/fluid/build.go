package fluid

import (
	"math"

	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/pdhg"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
)

// diskRows holds the first rows of a disk's constraints, each of which has a row for every slot.
type diskRows struct {
	readTime, writeTime int32 // Its work fits in the slot. They are the same rows if reads and writes take turns.
	// For each class a chain: reads are done when they are due, and late writes are not done before their rests begin.
	reads, writes []class
	// Two chains for early writes, which are done after the change and before the rest begins. They are -1 until needed.
	changed, due int32
}

type entry = pdhg.Entry

func (r *Relaxation) build() {
	m, p := r.m, r.program
	reads, writes, timePerByte := classify(m)
	r.room = p.AddChain(r.slots, timePerByte)
	before := bound.UsableBytes(m.Problem)
	for k, step := range r.steps {
		p.Limit[int(r.room)+2*k], before = float64(before-m.Demand[step]), m.Demand[step]
	}
	lengths := r.slotLengths()
	addTime := func() int32 {
		first := int32(len(p.Limit))
		for _, length := range lengths {
			p.Limit[p.AddChain(1, 1)] = length
		}
		return first
	}
	r.disks = make([]diskRows, len(m.Disks()))
	for i := range r.disks {
		d := &r.disks[i]
		*d = diskRows{readTime: addTime(), reads: reads[i], writes: writes[i], changed: -1, due: -1}
		if d.writeTime = d.readTime; m.Disks()[i].Duplex && len(d.writes) > 0 {
			d.writeTime = addTime()
		}
		for _, classes := range [][]class{d.reads, d.writes} {
			for k := range classes {
				classes[k].chain = p.AddChain(r.slots, 1)
			}
		}
	}
	r.addWork(lengths, r.addRests())
}

func (r *Relaxation) slotLengths() []float64 {
	lengths := make([]float64, r.slots)
	for step, duration := range r.m.Durations() {
		slot := r.slotOf[step]
		if int(r.steps[slot/2]) == step {
			slot++
		}
		lengths[slot] += float64(duration)
	}
	return lengths
}

// addRests adds the evicted shares and the written ones, and returns the sum of the busy times that they may cause.
func (r *Relaxation) addRests() (work float64) {
	m, p := r.m, r.program
	spans := func(rest plan.Rest) bool { return !rest.Cold() && r.slotOf[rest.From] < r.slotOf[rest.To] }
	left := make([]int32, len(m.Versions)) // By version: its rests that are still to come.
	for _, rest := range m.Rests {
		if rest.Version != plan.Clean && spans(rest) {
			left[rest.Version]++
		}
	}
	link := make([]int32, len(m.Versions)) // By version: the row that keeps its next evicted share under the written one.
	r.shares = make([]int32, len(m.Rests))
	var entries []entry
	for i, rest := range m.Rests {
		r.shares[i] = -1
		if !rest.Cold() && !spans(rest) {
			continue
		}
		d, to, size := &r.disks[m.DiskOf()[rest.Block]], r.slotOf[rest.To], float64(m.SizeOf(int32(i)))
		entries = entries[:0]
		if int(to) < r.slots {
			back := entry{Row: r.room + to}
			if !rest.Cold() {
				back.Value = size
			}
			if busy := float64(m.ReadTimes()[rest.Block]); busy > 0 {
				c := nearest(d.reads, size/busy)
				back.Value, work = back.Value-c.bytesPerTime*busy, work+busy
				entries = append(entries, entry{Row: c.chain + to, Value: busy})
			}
			entries = append(entries, back)
		}
		if rest.Cold() {
			for _, e := range entries {
				p.Limit[e.Row] -= e.Value
			}
			continue
		}
		from := r.slotOf[rest.From]
		gone := entry{Row: r.room + from, Value: -size}
		if v, busy := rest.Version, float64(m.WriteTimes()[rest.Block]); v != plan.Clean && busy > 0 {
			c, changed := nearest(d.writes, size/busy), r.slotOf[m.Versions[v].From]
			late, pending := entry{Row: c.chain + from, Value: -busy}, c.bytesPerTime*busy
			if work += busy; link[v] == 0 && left[v] == 1 && changed == from { // The two shares are one.
				gone.Value, entries = gone.Value+pending, append(entries, late)
			} else {
				if link[v] == 0 {
					link[v] = p.AddChain(int(left[v]), 1)
				}
				written := entry{Row: link[v], Value: -busy}
				p.AddColumn(0, 1, 1, written, late, entry{Row: r.room + from, Value: pending})
				if changed < from {
					r.needEarlyWrites(d)
					p.AddColumn(0, 1, 1, written, entry{Row: d.changed + changed, Value: -busy}, entry{Row: d.due + from, Value: busy})
				}
				entries = append(entries, entry{Row: link[v], Value: busy})
				if link[v], left[v] = link[v]+1, left[v]-1; left[v] > 0 {
					entries = append(entries, entry{Row: link[v], Value: -busy})
				}
			}
		}
		r.shares[i] = p.AddColumn(0, 1, 1, append(entries, gone)...)
	}
	return work
}

func (r *Relaxation) needEarlyWrites(d *diskRows) {
	if d.changed < 0 {
		d.changed, d.due = r.program.AddChain(r.slots, 1), r.program.AddChain(r.slots, 1)
	}
}

// addWork adds the stalls, and each disk's work in each slot.
func (r *Relaxation) addWork(lengths []float64, work float64) {
	p, endless := r.program, math.Inf(1)
	typical := max(work/float64(len(r.steps)*len(r.disks)), 1)
	for i, length := range lengths {
		slot, scale := int32(i), length
		if i%2 == 0 {
			scale += typical
			var waits []entry
			for _, d := range r.disks {
				if waits = append(waits, entry{Row: d.readTime + slot, Value: -1}); d.writeTime != d.readTime {
					waits = append(waits, entry{Row: d.writeTime + slot, Value: -1})
				}
			}
			r.stalls = append(r.stalls, p.AddColumn(1, endless, typical, waits...))
		}
		for _, d := range r.disks {
			reading, writing := entry{Row: d.readTime + slot, Value: 1}, entry{Row: d.writeTime + slot, Value: 1}
			for _, c := range d.reads {
				p.AddColumn(0, endless, scale, reading, entry{Row: c.chain + slot, Value: -1}, entry{Row: r.room + slot, Value: c.bytesPerTime})
			}
			for _, c := range d.writes {
				p.AddColumn(0, endless, scale, writing, entry{Row: c.chain + slot, Value: 1}, entry{Row: r.room + slot, Value: -c.bytesPerTime})
			}
			if d.changed >= 0 {
				p.AddColumn(0, endless, scale, writing, entry{Row: d.changed + slot, Value: 1}, entry{Row: d.due + slot, Value: -1})
			}
		}
	}
}
