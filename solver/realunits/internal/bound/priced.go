package bound

import (
	"cmp"
	"errors"
	"slices"
	"sort"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/realunits"
)

// MaxPrice is the most that One, a price of disk time, or the sum of the prices of room may be.
const MaxPrice = 1 << 60

// Prices put a price on room and on disk time, in parts of One nanosecond of stall.
//
// Some steps are chosen, and they cut time into slots. Slot 2k is all the time between chosen step k and the one before, the
// stalls included, and slot 2k+1 is chosen step k itself.
type Prices struct {
	// Steps holds the chosen steps in rising order. The last step must be among them.
	Steps []int32
	One   int64
	// Room holds, by slot, the price of a byte that is held at the slot's end.
	Room []int64
	// Reads and Writes hold, by disk and slot, the price of a nanosecond of busy time. Writes counts for a duplex disk
	// only, as any other has one price for both. In an even slot the prices of all disks add up to One at most.
	Reads, Writes [][]int64
}

// Priced returns the bound that some prices give, which holds whatever they are. It fails only if they break their rules.
//
// No schedule holds more than the cache at the end of a slot, or keeps a disk busy for longer than a slot lasts. So its stall
// is at least what its blocks pay for their room and their transfers, less the worth of the whole cache and of the disks'
// time during the steps. And each block pays at least what it would if it were alone: between two uses the lesser of
// staying, and of being fetched in the best slot; and for the first eviction of changed content, a write in the best slot.
func Priced(p *realunits.Problem, prices *Prices) (prefetch.Bound, error) {
	if err := prices.check(p); err != nil {
		return prefetch.Bound{}, err
	}
	e := newEvaluation(p, prices)
	rests := e.listRests()
	e.priceFetches(rests)
	e.priceWrites(rests)
	total := e.stepsPay().minus(e.worth())
	for _, r := range e.choose(rests) {
		total = total.plus(r)
	}
	return prefetch.Bound{Stall: total.over(prices.One), Source: "fluid"}, nil
}

var errPrices = errors.New("bound: the prices break their rules")

func (prices *Prices) check(p *realunits.Problem) error {
	steps, slots := prices.Steps, 2*len(prices.Steps)
	if slots == 0 || steps[0] < 0 || int(steps[len(steps)-1]) != len(p.Durations())-1 || prices.One < 1 || prices.One > MaxPrice ||
		len(prices.Room) != slots || len(prices.Reads) != len(p.Disks()) || len(prices.Writes) != len(p.Disks()) {
		return errPrices
	}
	var room int64
	for slot, price := range prices.Room {
		if room += price; price < 0 || price > MaxPrice || room > MaxPrice || slot >= 2 && steps[slot/2] <= steps[slot/2-1] {
			return errPrices
		}
	}
	sums := make([]int64, slots)
	for _, list := range prices.lists(p) {
		if len(list) != slots {
			return errPrices
		}
		for slot, price := range list {
			if sums[slot] += price; price < 0 || price > MaxPrice || sums[slot] > MaxPrice || slot%2 == 0 && sums[slot] > prices.One {
				return errPrices
			}
		}
	}
	return nil
}

// lists returns the prices of each thing that does one transfer at a time.
func (prices *Prices) lists(p *realunits.Problem) [][]int64 {
	lists := slices.Clone(prices.Reads)
	for i, d := range p.Disks() {
		if d.Duplex {
			lists = append(lists, prices.Writes[i])
		}
	}
	return lists
}

type evaluation struct {
	p      *realunits.Problem
	prices *Prices
	before []int64 // By slot: the sum of the prices of room at the ends of the slots before.
	slotOf []int32 // By step: the slot in which its turn comes. The end of the workload has the slot after the last.
}

func newEvaluation(p *realunits.Problem, prices *Prices) *evaluation {
	e := &evaluation{p: p, prices: prices, before: make([]int64, len(prices.Room)+1), slotOf: make([]int32, 0, len(p.Durations())+1)}
	for slot, price := range prices.Room {
		e.before[slot+1] = e.before[slot] + price
	}
	for k, step := range prices.Steps {
		for len(e.slotOf) <= int(step) {
			e.slotOf = append(e.slotOf, int32(2*k))
		}
	}
	e.slotOf = append(e.slotOf, int32(len(prices.Room)))
	return e
}

// worth returns the price of the whole cache, and of the disks' time while steps run.
func (e *evaluation) worth() wide {
	total := product(UsableBytes(e.p), e.before[len(e.before)-1])
	lengths := make([]int64, len(e.prices.Room))
	for step, duration := range e.p.Durations() {
		slot := e.slotOf[step]
		if int(e.prices.Steps[slot/2]) == step {
			slot++
		}
		lengths[slot] += duration
	}
	for _, list := range e.prices.lists(e.p) {
		for slot, price := range list {
			total = total.plus(product(price, lengths[slot]))
		}
	}
	return total
}

// stepsPay returns the price of the room that the chosen steps' own blocks take.
func (e *evaluation) stepsPay() (total wide) {
	for k, step := range e.prices.Steps {
		for _, block := range e.p.Uses()[e.p.Starts()[step]:e.p.Starts()[step+1]] {
			total = total.plus(product(e.p.Blocks()[block].Size, e.before[2*k+2]-e.before[2*k]))
		}
	}
	return total
}

// rest is a time in which a block is not used though its content is wanted.
type rest struct {
	block    int32
	from, to int32 // The slots in which it begins and ends. from is -1 if the block starts on its disk.
	changed  int32 // The use that changed its content last, or -1.
	// What it pays if the block stays, for fetching it back, and for writing it.
	stay, fetch, write wide
}

// listRests returns the rests that may cost something, in order of their ends.
func (e *evaluation) listRests() (rests []rest) {
	p := e.p
	open := make([]rest, len(p.Blocks()))
	for block := range open {
		open[block] = rest{block: int32(block), from: -1, changed: -1}
	}
	for _, block := range p.Cached() {
		open[block].from = 0
	}
	end := func(r rest, next int32) {
		r.to = e.slotOf[p.StepOf()[next]]
		switch {
		case p.DeadBefore(r.block, next):
		case r.from < 0:
			rests = append(rests, r)
		case e.before[r.to] > e.before[r.from]:
			r.stay = product(p.Blocks()[r.block].Size, e.before[r.to]-e.before[r.from])
			rests = append(rests, r)
		}
	}
	for use, block := range p.Uses() {
		r := &open[block]
		end(*r, int32(use))
		if r.from = e.slotOf[p.StepOf()[use]+1]; p.Accesses()[use] != realunits.Read {
			r.changed = int32(use)
		}
	}
	for _, r := range open {
		if r.changed >= 0 {
			end(r, int32(len(p.Uses())))
		}
	}
	return rests
}

// priceFetches finds for each rest the best slot up to its end: the block pays for its busy time there, and for its room
// from there on.
func (e *evaluation) priceFetches(rests []rest) {
	offers := make([]hull, len(e.p.Disks()))
	for i := range rests {
		r := &rests[i]
		if int(r.to) == len(e.prices.Room) {
			break
		}
		disk := e.p.DiskOf()[r.block]
		h := &offers[disk]
		for ; h.added <= int(r.to); h.added++ {
			h.add(e.before[h.added], e.prices.Reads[disk][h.added])
		}
		r.fetch = h.cheapest(e.before[r.to], e.p.Blocks()[r.block].Size, e.p.ReadTimes()[r.block])
	}
}

// priceWrites finds for each rest of changed content the best slot after the change: the block pays for its busy time there,
// and for its room from the rest's beginning until then.
func (e *evaluation) priceWrites(rests []rest) {
	p := e.p
	var dirty []*rest
	for i := range rests {
		if rests[i].changed >= 0 {
			dirty = append(dirty, &rests[i])
		}
	}
	slices.SortFunc(dirty, func(a, b *rest) int { return cmp.Compare(a.from, b.from) })
	pricesOf := func(disk int32) []int64 {
		if p.Disks()[disk].Duplex {
			return e.prices.Writes[disk]
		}
		return e.prices.Reads[disk]
	}

	last, all := len(e.prices.Room)-1, e.before[len(e.prices.Room)]
	offers := make([]hull, len(p.Disks())) // With time running backwards.
	for _, r := range slices.Backward(dirty) {
		disk := p.DiskOf()[r.block]
		h := &offers[disk]
		for ; last-h.added >= int(r.from); h.added++ {
			h.add(all-e.before[last-h.added], pricesOf(disk)[last-h.added])
		}
		r.write = h.cheapest(all-e.before[r.from], p.Blocks()[r.block].Size, p.WriteTimes()[r.block])
	}

	lows := make([][]int32, len(p.Disks())) // By disk: the slots so far that are cheaper than every later one.
	for _, r := range dirty {
		disk := p.DiskOf()[r.block]
		low, list, slot := lows[disk], pricesOf(disk), int32(0)
		if len(low) > 0 {
			slot = low[len(low)-1] + 1
		}
		for ; slot <= r.from; slot++ {
			for len(low) > 0 && list[low[len(low)-1]] >= list[slot] {
				low = low[:len(low)-1]
			}
			low = append(low, slot)
		}
		lows[disk] = low
		best, _ := slices.BinarySearch(low, e.slotOf[p.StepOf()[r.changed]+1])
		r.write = r.write.min(product(p.WriteTimes()[r.block], list[low[best]]))
	}
}

// choose returns the least that each block pays for its rests.
func (e *evaluation) choose(rests []rest) []wide {
	// By block: what it pays so far if its latest content is unwritten, and if that is written or needs no write.
	type paid struct {
		unwritten, written wide
		changed            int32
		mayBeWritten       bool
	}
	blocks := slices.Repeat([]paid{{changed: -1, mayBeWritten: true}}, len(e.p.Blocks()))
	least := func(b paid) wide {
		if b.changed < 0 {
			return b.written
		}
		return b.unwritten.min(b.written)
	}
	for _, r := range rests {
		b := &blocks[r.block]
		if r.changed != b.changed {
			*b = paid{unwritten: least(*b), changed: r.changed}
		}
		switch first := b.unwritten.plus(r.write).plus(r.fetch); {
		case r.from < 0:
			b.written = r.fetch
		case r.changed < 0:
			b.written = b.written.plus(r.stay.min(r.fetch))
		case b.mayBeWritten:
			b.written = first.min(b.written.plus(r.stay.min(r.fetch)))
		default:
			b.written, b.mayBeWritten = first, true
		}
		b.unwritten = b.unwritten.plus(r.stay)
	}
	totals := make([]wide, len(blocks))
	for block, b := range blocks {
		totals[block] = least(b)
	}
	return totals
}

// hull holds the slots so far that can be the best for some block: a lower convex hull, whose positions and prices rise.
// A slot's position is the price of a byte held from the very beginning up to it.
type hull struct {
	offers []offer
	added  int
}

type offer struct{ position, price int64 }

func (h *hull) add(position, price int64) {
	for n := len(h.offers); n > 0; n-- {
		last := h.offers[n-1]
		if last.price < price {
			if last.position == position {
				return
			}
			if n == 1 {
				break
			}
			before := h.offers[n-2]
			if product(last.price-before.price, position-last.position).less(product(price-last.price, last.position-before.position)) {
				break
			}
		}
		h.offers = h.offers[:n-1]
	}
	h.offers = append(h.offers, offer{position, price})
}

// cheapest returns the least that a block pays for its busy time in one slot, and for its room from there to a position.
func (h *hull) cheapest(position, size, busy int64) wide {
	cost := func(i int) wide {
		return product(busy, h.offers[i].price).plus(product(size, position-h.offers[i].position))
	}
	return cost(sort.Search(len(h.offers)-1, func(i int) bool { return !cost(i + 1).less(cost(i)) }))
}
