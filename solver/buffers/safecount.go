package buffers

import (
	"cmp"
	"context"
	"time"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

// The count for a range of processing times.
//
// Let s[i] be the start of block i when buffers are unlimited, and lag(a, z) the greatest s[i] - i*P for a <= i <= z.
// With unlimited buffers block i is done at
//
//	done(i) = R + lag(0, i) + (i+1)*P,
//
// and block j can be read later, without moving the completion time, by
//
//	slack(j) = lag(0, N-1) - lag(j, N-1).
//
// A read slips by whole rotations, so b buffers give full speed exactly when, for every block j >= b,
//
//	done(j-b) <= s[j] + T*floor(slack(j)/T).
//
// Both sides rise with P, the right one in steps, which is why the count is not monotone in P. Block j passes for all P
// in [low, high] if the left side at high is within the right side at low. It also passes for all P >= low if it could
// lose a whole rotation at low: R + lag(j, N-1) + (j-b+1)*P + T <= s[j] + 1, whose left side falls as P rises. Where
// neither test settles a block, the range is halved. So the answer is exact to the nanosecond, with no sampling.

// MaxRangeBlocks is the length of the longest file that [File.SafeCount] accepts.
const MaxRangeBlocks = 10_000_000

// SafeCount is a number of buffers that gives full speed over a whole range of processing times.
type SafeCount struct {
	// Buffers is the least such number.
	Buffers int
	// WorstProcess is a processing time in the range that needs all of them.
	WorstProcess time.Duration
}

// SafeCount returns the least number of buffers that gives full speed for every processing time from f.Process to
// maxProcess, each time being the same for all blocks.
func (f File) SafeCount(ctx context.Context, maxProcess time.Duration) (SafeCount, error) {
	if err := cmp.Or(
		f.validate(),
		valid.Limit("block_count", f.Blocks, MaxRangeBlocks, "plan a shorter part of the file, or leave out max_process_time"),
	); err != nil {
		return SafeCount{}, err
	}
	slowest := f
	slowest.Process = maxProcess
	if maxProcess < f.Process || slowest.validate() != nil {
		return SafeCount{}, solver.Invalid("max_process_time", maxProcess,
			"it must be at least process_time (%v), and short enough for the run to end within 100 years", f.Process)
	}

	s := rangeSearch{file: f, timetable: f.timetable(), count: SafeCount{Buffers: 1, WorstProcess: f.Process}}
	// The first test suits a processor that keeps up with the disk, the second one that does not. Cutting the range
	// between the two saves halving it for every block.
	cut := min(max(s.timetable.pace(), f.Process), maxProcess)
	for _, part := range [][2]time.Duration{{cut, cut}, {f.Process, cut}, {cut + 1, maxProcess}} {
		for j := f.Blocks - 1; j >= s.count.Buffers && part[0] <= part[1]; j-- {
			s.cover(ctx, j, s.timetable.start(j), part[0], part[1])
			if s.err != nil {
				return SafeCount{}, s.err
			}
		}
	}
	return s.count, nil
}

type rangeSearch struct {
	file      File
	timetable timetable
	count     SafeCount
	steps     int
	err       error
}

// cover raises the count until block j, which could start at start, passes for every processing time in [low, high].
func (s *rangeSearch) cover(ctx context.Context, j int, start, low, high time.Duration) {
	if s.steps++; s.steps%pollBlocks == 1 {
		s.err = ctx.Err()
	}
	f, l := &s.file, &s.timetable
	lagAfter := l.lag(j, f.Blocks-1, low)
	if s.err != nil || f.Read+lagAfter+time.Duration(j-s.count.Buffers+1)*low+f.Rotation <= start+1 {
		return
	}
	latest := start + (l.lag(0, f.Blocks-1, low)-lagAfter)/f.Rotation*f.Rotation
	for i := j - s.count.Buffers; i >= 0 && f.Read+l.lag(0, i, high)+time.Duration(i+1)*high > latest; i-- {
		if low < high {
			middle := low + (high-low)/2
			s.cover(ctx, j, start, low, middle)
			s.cover(ctx, j, start, middle+1, high)
			return
		}
		s.count = SafeCount{Buffers: j - i + 1, WorstProcess: low}
	}
}

// pace returns the reader's mean time per block in the long run, rounded down.
func (l *timetable) pace() time.Duration {
	level := 2
	for l.periods[level] == 0 {
		level--
	}
	return l.periods[level] / time.Duration(l.sizes[level])
}

// lag returns the greatest start(i) - i*process for first <= i <= last, in constant time.
func (l *timetable) lag(first, last int, process time.Duration) time.Duration {
	return l.lagWithin(2, first, last, process)
}

// lagWithin is lag for blocks that lie within one unit of the next level up. The value is linear in the number of the
// unit, so of the whole units between the two ends only the first and the last can hold the greatest.
func (l *timetable) lagWithin(level, first, last int, process time.Duration) time.Duration {
	size := l.sizes[level]
	step := l.periods[level] - time.Duration(size)*process
	if level == 0 {
		return max(time.Duration(first)*step, time.Duration(last)*step)
	}
	head, tail := time.Duration(first/size), time.Duration(last/size)
	if head == tail {
		return head*step + l.lagWithin(level-1, first%size, last%size, process)
	}
	lag := max(head*step+l.lagWithin(level-1, first%size, size-1, process), tail*step+l.lagWithin(level-1, 0, last%size, process))
	if tail-head > 1 {
		lag = max(lag, max((head+1)*step, (tail-1)*step)+l.lagWithin(level-1, 0, size-1, process))
	}
	return lag
}
