package readahead

const followed = 8

// run is a sequence of requests to consecutive blocks. Its places count those blocks from 0.
type run struct {
	last, next int64 // The id of its latest request, and of the block after that.
	hasNext    bool
	began      int // The request with which it began, from 1. No other run has the same.
	touched    int // Its latest request, from 1. It is 0 if there is no run yet.
	place      int64
	window     int64
	// The furthest block that has been queued, and its place. They are the latest request's if none is ahead of it.
	front      int32
	frontPlace int64
}

// guess is a block that a run has queued.
type guess struct {
	block, run int32
	began      int
	place      int64
}

// runs detects the sequences among the requests so far.
type runs struct {
	blocks    *blocks
	maxWindow int64
	list      [followed]run
}

// see takes note of a request, and passes on the blocks that come into a window through it.
func (rs *runs) see(request int, number int32, queue func(guess)) {
	id, oldest, continued := rs.blocks.all[number].id, 0, -1
	for i := range rs.list {
		r := &rs.list[i]
		if r.last == id && r.touched > 0 {
			r.touched = request + 1
			return
		}
		if r.next == id && r.hasNext {
			continued = i
		}
		if r.touched < rs.list[oldest].touched {
			oldest = i
		}
	}
	r := &rs.list[oldest]
	if continued < 0 {
		*r = run{began: request + 1}
	} else {
		r = &rs.list[continued]
		r.place, r.window = r.place+1, min(max(2*r.window, 2), rs.maxWindow)
	}
	r.last, r.touched = id, request+1
	r.next, r.hasNext = rs.blocks.order.After(id)
	if r.frontPlace <= r.place {
		r.front, r.frontPlace = number, r.place
	}
	for r.frontPlace < r.place+r.window {
		next := rs.blocks.after(r.front)
		if next == none {
			return
		}
		r.front, r.frontPlace = next, r.frontPlace+1
		queue(guess{block: next, run: int32(continued), began: r.began, place: r.frontPlace})
	}
}

// stands reports whether a guess is still ahead of a run that is followed.
func (rs *runs) stands(g guess) bool {
	r := &rs.list[g.run]
	return r.began == g.began && r.place < g.place
}
