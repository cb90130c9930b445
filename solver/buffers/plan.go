package buffers

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ioplan/ioplan/solver/internal/valid"
)

const (
	// MaxCurvePoints is the most buffer counts that one plan gives completion times for.
	MaxCurvePoints = 1000

	// maxCurveWork bounds the blocks simulated for those counts.
	maxCurveWork = 2_000_000_000
	// defaultCurvePoints is how many counts are chosen when the caller names none.
	defaultCurvePoints = 16
	// pollBlocks is how many blocks pass between looks at the context.
	pollBlocks = 1 << 16
)

// Plan says how many buffers a file needs, and what fewer would cost.
type Plan struct {
	// MinBuffers is the least number of buffers that reaches Completion.
	MinBuffers int
	// Completion is the time to read and process the file with unlimited buffers.
	Completion time.Duration
	// Waiting is the part of Completion in which the processor waits for the disk, the first read included.
	Waiting time.Duration
	// BlocksPerTrack, Tracks and Cylinders say how the file lies on the disk.
	BlocksPerTrack    int64
	Tracks, Cylinders int
	// Paper is the count by the formulas of Itai and Raz.
	Paper PaperCount
	// Curve holds completion times by number of buffers, in rising order of buffers.
	Curve []Point
}

// Point is the completion time with some number of buffers.
type Point struct {
	Buffers    int
	Completion time.Duration
}

// Plan finds the least number of buffers for full speed, in O(N log b) time and O(b) space. The curve covers the given
// buffer counts or, if there are none, up to 16 counts from 1 to the answer.
func (f File) Plan(ctx context.Context, counts ...int) (*Plan, error) {
	if err := cmp.Or(f.validateCurve(counts), ctx.Err()); err != nil {
		return nil, err
	}
	l := f.timetable()
	work := time.Duration(f.Blocks) * f.Process
	p := &Plan{
		Waiting:        f.Read + l.lag(0, f.Blocks-1, f.Process),
		BlocksPerTrack: int64(f.Rotation / f.Read),
		Tracks:         ceilDiv(f.Blocks, l.sizes[1]),
		Cylinders:      ceilDiv(f.Blocks, l.sizes[2]),
		Paper:          f.paperCount(l.sizes[2]),
	}
	p.Completion = p.Waiting + work

	var err error
	if p.MinBuffers, err = f.leastBuffers(ctx, p.Completion); err != nil {
		return nil, err
	}
	completion := func(buffers int) (time.Duration, error) {
		if buffers >= p.MinBuffers {
			return p.Completion, nil
		}
		return f.run(ctx, buffers, horizon)
	}
	if p.Paper.Completion, err = completion(p.Paper.Buffers); err != nil {
		return nil, err
	}
	if len(counts) == 0 {
		counts = spread(p.MinBuffers)
	}
	for _, buffers := range slices.Compact(slices.Sorted(slices.Values(counts))) {
		t, err := completion(buffers)
		if err != nil {
			return nil, err
		}
		p.Curve = append(p.Curve, Point{Buffers: buffers, Completion: t})
	}
	return p, nil
}

func (f File) validateCurve(counts []int) error {
	if err := f.validate(); err != nil {
		return err
	}
	most := min(MaxCurvePoints, maxCurveWork/f.Blocks)
	if err := valid.Limit("the length of buffer_counts", len(counts), most, "ask for fewer counts or a shorter file"); err != nil {
		return err
	}
	for i, buffers := range counts {
		if err := valid.AtLeast(fmt.Sprintf("buffer_counts[%d]", i), buffers, 1); err != nil {
			return err
		}
	}
	return nil
}

// spread returns counts from 1 to last, with 2 and last-1 among them and the rest evenly spaced.
func spread(last int) []int {
	counts := []int{1, last}
	for i := 0; i < defaultCurvePoints-2 && last > 2; i++ {
		counts = append(counts, 2+i*(last-3)/(defaultCurvePoints-3))
	}
	return counts
}

// leastBuffers doubles the count until it reaches the best time, and then bisects.
func (f File) leastBuffers(ctx context.Context, best time.Duration) (int, error) {
	tooFew, enough := 0, f.Blocks
	for enough-tooFew > 1 {
		trial := min(max(2*tooFew, 1), (tooFew+enough)/2)
		t, err := f.run(ctx, trial, best)
		if err != nil {
			return 0, err
		}
		if t == best {
			enough = trial
		} else {
			tooFew = trial
		}
	}
	return enough, nil
}

// run returns C(buffers), or some time after the deadline as soon as that is sure to be missed.
func (f File) run(ctx context.Context, buffers int, deadline time.Duration) (time.Duration, error) {
	l := f.timetable()
	trackGap := l.start(l.sizes[1]) - l.start(l.sizes[1]-1) - f.Read
	cylinderGap := l.start(l.sizes[2]) - l.start(l.sizes[2]-1) - f.Read

	freed := make([]time.Duration, buffers) // a ring: when each buffer was last emptied
	var pass, done time.Duration
	slot, trackEnd, cylinderEnd := 0, l.sizes[1], l.sizes[2]
	for i := range f.Blocks {
		if i%pollBlocks == 0 {
			if err := ctx.Err(); err != nil {
				return 0, err
			}
			if soonest := done + time.Duration(f.Blocks-i)*f.Process; soonest > deadline {
				return soonest, nil
			}
		}
		switch i {
		case cylinderEnd:
			pass, trackEnd, cylinderEnd = pass+cylinderGap, i+l.sizes[1], i+l.sizes[2]
		case trackEnd:
			pass, trackEnd = pass+trackGap, i+l.sizes[1]
		}
		pass = f.nextPass(pass, freed[slot]) + f.Read
		done = max(done, pass) + f.Process
		freed[slot] = done
		if slot++; slot == buffers {
			slot = 0
		}
	}
	return done, nil
}

// Memory estimates the most bytes that [File.Plan] holds for a valid file. A count is never much above the
// blocks that can be read during a seek and three rotations, and the search tries at most twice the answer.
func (f File) Memory() int64 {
	buffers := 3 + (float64(f.Seek)+3*float64(f.Rotation))/float64(f.Read)
	return 8 * int64(min(2*buffers, float64(f.Blocks)))
}
