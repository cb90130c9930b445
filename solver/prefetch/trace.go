package prefetch

import (
	"slices"

	"github.com/ioplan/ioplan/internal/dense"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/pages"
)

// MaxRequests is the length of the longest trace accepted.
const MaxRequests = 250_000_000

// Trace is a request sequence with its blocks numbered. It never changes, so any number of problems may share it.
type Trace struct {
	requests []int32
	next     []int32
	first    []int32
	numbers  dense.Table
}

// Len returns the number of requests.
func (t *Trace) Len() int { return len(t.requests) }

// IDs returns the distinct block ids in order of first request. The caller must not change the slice.
func (t *Trace) IDs() []int64 { return t.numbers.IDs() }

// TraceBuilder makes a [Trace] piece by piece, so that the 64-bit ids need never be in memory all at once.
// The zero value is ready.
type TraceBuilder struct {
	requests []int32
	numbers  dense.Table
}

// Grow makes room for n more requests.
func (b *TraceBuilder) Grow(n int) {
	if b.requests == nil && n > 0 {
		b.requests = pages.Make[int32](n, 1)[:0]
	}
	b.requests = slices.Grow(b.requests, n)
}

// Len returns the number of requests so far.
func (b *TraceBuilder) Len() int { return len(b.requests) }

// BlockCount returns the number of distinct blocks so far.
func (b *TraceBuilder) BlockCount() int { return b.numbers.Len() }

// Append adds requests for the given block ids. Past [MaxRequests] it adds none and returns a [*solver.LimitError].
func (b *TraceBuilder) Append(ids ...int64) error {
	if err := CheckLength(int64(len(b.requests)) + int64(len(ids))); err != nil {
		return err
	}
	b.Grow(len(ids))
	for _, id := range ids {
		b.requests = append(b.requests, b.numbers.Add(id))
	}
	return nil
}

// Build returns the trace and empties the builder.
func (b *TraceBuilder) Build() *Trace {
	t := &Trace{requests: b.requests, numbers: b.numbers}
	*b = TraceBuilder{}
	n := int32(len(t.requests))
	t.next = pages.Make[int32](int(n), 1)
	t.first = slices.Repeat([]int32{n}, t.numbers.Len())
	for i := n - 1; i >= 0; i-- {
		block := t.requests[i]
		t.next[i], t.first[block] = t.first[block], i
	}
	return t
}

// CheckLength returns a [*solver.LimitError] if a trace of n requests is past [MaxRequests].
func CheckLength(n int64) error {
	if n > MaxRequests {
		return &solver.LimitError{
			What: "the number of requests", Size: n, Limit: MaxRequests, Remedy: "solve a part of the trace",
		}
	}
	return nil
}
