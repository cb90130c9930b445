package online

import (
	"math"

	"github.com/ioplan/ioplan/solver/realunits"
	"github.com/ioplan/ioplan/solver/realunits/internal/queue"
)

// log puts actions in start order. Those that start together stay in the order in which they were added.
type log struct {
	now     int64
	done    realunits.Schedule
	future  realunits.Schedule
	pending queue.Min // Indexes of future, by start.
}

func (l *log) add(start int64, kind realunits.Kind, block int32) {
	a := realunits.Action{Start: start, Block: block, Kind: kind}
	if start == l.now {
		l.done = append(l.done, a)
		return
	}
	l.pending.Push(start, int32(len(l.future)))
	l.future = append(l.future, a)
}

func (l *log) advance(now int64) {
	l.now = now
	for len(l.pending) > 0 && l.pending[0].Key <= now {
		l.done = append(l.done, l.future[l.pending.Pop().ID])
	}
	if len(l.pending) == 0 {
		l.future = l.future[:0]
	}
}

func (l *log) finish() realunits.Schedule {
	l.advance(math.MaxInt64)
	return l.done
}
