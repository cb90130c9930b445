// Package buffers finds how many buffers it takes to process a sequential file at full speed.
//
// The model is that of Itai and Raz, "The Number of Buffers Required for Sequential Processing of a Disk File" (1988).
// A disk turns once in time T and reads a block in R, so a track holds n = floor(T/R) blocks and then a gap. A processor
// spends P on each of the N blocks, in order. The reader takes the blocks in order too, each at the first moment when it
// passes under the head and one of the b buffers is free:
//
//	end[i]  = R + the first pass of block i at or after max(end[i-1], done[i-b])
//	done[i] = max(end[i], done[i-1]) + P
//
// The completion time is C(b) = done[N-1]. It never rises with b, and [File.Plan] finds the least b with C(b) = C(N).
// Switching tracks is free. Moving to the next cylinder takes a seek, which starts when the last read on the old one
// ends. Ties decide the answer, so all arithmetic is on whole nanoseconds.
package buffers

import (
	"cmp"
	"time"

	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/internal/valid"
)

// MaxBlocks is the length of the longest file that is accepted.
const MaxBlocks = 100_000_000

// horizon bounds every time in a run, and leaves room to add two of them.
const horizon = 100 * 365 * 24 * time.Hour

// File describes a file, the disk that holds it and the program that reads it.
type File struct {
	// Read is the time R that one block takes to pass under the head. It is positive and at most Rotation.
	Read time.Duration
	// Process is the time P that the program spends on one block. It is positive.
	Process time.Duration
	// Rotation is the time T of one turn of the disk.
	Rotation time.Duration
	// Blocks is the length N of the file, which begins at the start of a cylinder.
	Blocks int
	// TracksPerCylinder is the number of tracks between seeks. Zero puts the whole file on one cylinder.
	TracksPerCylinder int
	// Seek is the time to move to the next cylinder.
	Seek time.Duration
	// CylinderSkew is how much later in the rotation each cylinder starts than the one before. It is below Rotation.
	CylinderSkew time.Duration
}

func (f File) validate() error {
	if err := cmp.Or(
		valid.Range("read_time", f.Read, 1, horizon),
		valid.Range("process_time", f.Process, 1, horizon),
		valid.Range("rotation_time", f.Rotation, 1, horizon),
		valid.AtLeast("block_count", f.Blocks, 1),
		valid.AtLeast("tracks_per_cylinder", f.TracksPerCylinder, 0),
		valid.Range("seek_time", f.Seek, 0, horizon),
		valid.Range("cylinder_skew", f.CylinderSkew, 0, f.Rotation-1),
	); err != nil {
		return err
	}
	if f.Read > f.Rotation {
		return solver.Invalid("read_time", f.Read, "a block must fit on a track, so it must be from 1ns to rotation_time (%v)", f.Rotation)
	}
	if f.TracksPerCylinder == 0 && (f.Seek != 0 || f.CylinderSkew != 0) {
		return solver.Invalid("tracks_per_cylinder", 0, "it must be at least 1 when seek_time or cylinder_skew is set")
	}
	if most := f.mostBlocks(); f.Blocks > most {
		return solver.Invalid("block_count", f.Blocks,
			"at these times it must be at most %d, or the run could pass 100 years and overflow the clock", most)
	}
	return valid.Limit("block_count", f.Blocks, MaxBlocks, "plan a shorter part of the file")
}

// mostBlocks returns how many blocks are sure to be done within the horizon, even with one buffer.
func (f File) mostBlocks() int {
	return int(float64(horizon) / (float64(f.Read) + float64(f.Process) + 2*float64(f.Rotation) + float64(f.Seek)))
}

// timetable holds the times of a reader that never waits for a buffer: block k of track t of cylinder c starts at
// c*periods[2] + t*periods[1] + k*periods[0]. A unit that the file does not outgrow has the file's size and no period.
type timetable struct {
	sizes   [3]int // blocks in a block, a track and a cylinder
	periods [3]time.Duration
}

func (f File) timetable() timetable {
	l := timetable{sizes: [3]int{1, f.Blocks, f.Blocks}, periods: [3]time.Duration{f.Read}}
	perTrack := int(min(f.Rotation/f.Read, time.Duration(f.Blocks)))
	if perTrack < f.Blocks {
		l.sizes[1], l.periods[1] = perTrack, f.Rotation
	}
	if f.TracksPerCylinder > 0 && f.TracksPerCylinder < ceilDiv(f.Blocks, perTrack) {
		arrival := time.Duration(f.TracksPerCylinder-1)*f.Rotation + time.Duration(perTrack)*f.Read + f.Seek
		l.sizes[2], l.periods[2] = f.TracksPerCylinder*perTrack, f.nextPass(f.CylinderSkew, arrival)
	}
	return l
}

// start returns the time at which the reader starts block i.
func (l *timetable) start(i int) (t time.Duration) {
	for level := 2; level >= 0; level-- {
		t += time.Duration(i/l.sizes[level]) * l.periods[level]
		i %= l.sizes[level]
	}
	return t
}

// nextPass returns the first of the times pass, pass + T, pass + 2T, ... that is not before ready.
func (f File) nextPass(pass, ready time.Duration) time.Duration {
	if ready <= pass {
		return pass
	}
	return pass + ceilDiv(ready-pass, f.Rotation)*f.Rotation
}

// ceilDiv returns a/b rounded up, for a >= 0 and b > 0.
func ceilDiv[T ~int | ~int64](a, b T) T { return (a + b - 1) / b }
