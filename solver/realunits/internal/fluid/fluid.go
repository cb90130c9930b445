// Package fluid searches for prices and for shares of rests to evict, in a relaxation whose blocks are divisible.
//
// Some steps are chosen, and cut time into slots as for [bound.Prices]. The linear program has an evicted share for each rest,
// a stall before each chosen step, and the work that each disk does in each slot. Work that is read ahead, or still to be
// written, counts as room. Nothing here needs to be exact: package bound evaluates the prices, and package plan times
// whatever is made of the shares.
package fluid

import (
	"math"

	"github.com/ioplan/ioplan/solver/realunits/internal/bound"
	"github.com/ioplan/ioplan/solver/realunits/internal/pdhg"
	"github.com/ioplan/ioplan/solver/realunits/internal/plan"
)

// Relaxation is the linear program for one choice of steps, part of the way to its solution.
type Relaxation struct {
	*pdhg.Solver
	program *pdhg.Program
	m       *plan.Model
	steps   []int32
	slotOf  []int32 // By step: the slot in which its turn comes.
	slots   int
	room    int32 // The first row of its chain.
	disks   []diskRows
	shares  []int32 // By rest: its column, or -1 if no chosen step passes in it.
	stalls  []int32 // By chosen step: its column.
}

// New builds the relaxation for the given steps, which rise and end with the last one.
func New(m *plan.Model, steps []int32) *Relaxation {
	r := &Relaxation{program: &pdhg.Program{}, m: m, steps: steps, slots: 2 * len(steps)}
	for k, step := range steps {
		for len(r.slotOf) <= int(step) {
			r.slotOf = append(r.slotOf, int32(2*k))
		}
	}
	r.slotOf = append(r.slotOf, int32(r.slots))
	r.build()
	r.Solver = pdhg.NewSolver(r.program)
	return r
}

// StepWork returns about the nanoseconds of a core that one step takes.
func (r *Relaxation) StepWork() int64 { return r.program.StepWork() }

// Shares returns the evicted share of each rest.
func (r *Relaxation) Shares() []float64 {
	shares := make([]float64, len(r.shares))
	for rest, column := range r.shares {
		if column >= 0 {
			shares[rest] = r.X[column]
		}
	}
	return shares
}

// Timeline returns the time at which each step begins. A stall is spread over the steps of its slot.
func (r *Relaxation) Timeline() []int64 {
	begins := make([]int64, r.m.Steps)
	var clock int64
	step := 0
	for k, last := range r.steps {
		for stall := int64(min(r.X[r.stalls[k]], 1<<53) / float64(int(last)+1-step)); step <= int(last); step++ {
			begins[step] = min(clock+stall, 1<<54)
			clock = begins[step] + r.m.Durations()[step]
		}
	}
	return begins
}

// Prices returns the present prices in whole numbers, mended so that they keep their rules.
func (r *Relaxation) Prices() *bound.Prices {
	q := r.Potentials
	one := math.Floor(min(1<<40, bound.MaxPrice/2/max(q[r.room], 1)))
	prices := &bound.Prices{Steps: r.steps, One: max(int64(one), 1), Room: make([]int64, r.slots)}
	var after int64
	for slot := r.slots - 1; slot >= 0; slot-- {
		potential := max(after, int64(q[int(r.room)+slot]*one))
		prices.Room[slot], after = potential-after, potential
	}
	var firstRows []int32
	var lists [][]int64
	add := func(first int32) []int64 {
		firstRows, lists = append(firstRows, first), append(lists, make([]int64, r.slots))
		return lists[len(lists)-1]
	}
	for _, d := range r.disks {
		reads := add(d.readTime)
		writes := reads
		if d.writeTime != d.readTime {
			writes = add(d.writeTime)
		}
		prices.Reads, prices.Writes = append(prices.Reads, reads), append(prices.Writes, writes)
	}
	for i, d := range r.m.Disks() {
		if d.Duplex && r.disks[i].writeTime == r.disks[i].readTime { // It has nothing to write.
			prices.Writes[i] = make([]int64, r.slots)
		}
	}
	for slot := range r.slots {
		var sum float64
		for _, first := range firstRows {
			sum += q[int(first)+slot]
		}
		most := 1.0
		if slot%2 == 1 {
			most = 1 << 10
		}
		scale := one * (1 - 1e-12) * min(1, most/sum)
		for i, first := range firstRows {
			lists[i][slot] = int64(q[int(first)+slot] * scale)
		}
	}
	return prices
}
