package cafs

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"

	"github.com/ioplan/ioplan/solver"
)

// Estimate is the expected time of one access on each kind of device.
type Estimate struct {
	DASD, CAFS Time
	// Blocks and Cells are the size of the file on each, and DASDCylinders and CAFSCylinders the room that it takes.
	Blocks, Cells, DASDCylinders, CAFSCylinders int64
	// Assumptions says in words what the times rest on.
	Assumptions []string
}

// Ratio returns how many times faster CAFS is, or 1 if neither device has anything to do.
func (e *Estimate) Ratio() float64 {
	if e.CAFS.Total() == 0 {
		return 1
	}
	return e.DASD.Total() / e.CAFS.Total()
}

// Time is a time in its parts.
type Time []Part

// Part is one cause of delay.
type Part struct {
	Name   string
	Millis float64
}

// Total returns the sum of the parts.
func (t Time) Total() (millis float64) {
	for _, part := range t {
		millis += part.Millis
	}
	return millis
}

// Estimate returns the expected time of a query on a file. The model has Skip for indexed files only.
func (d Device) Estimate(f File, q Query) (*Estimate, error) {
	if err := d.validate(); err != nil {
		return nil, err
	}
	if err := cmp.Or(f.validate(d), q.validate("query", d)); err != nil {
		return nil, err
	}
	if q.Operation == Skip && f.Organization != Indexed {
		return nil, solver.Invalid("query.operation", "skip",
			"the model lacks this combination: only an indexed file can be read skip-sequentially; use scan, or make the file indexed")
	}
	return d.estimate(f, q), nil
}

// fileOnDevice is a file on a device, with the estimate that is being built for it.
type fileOnDevice struct {
	Device
	File
	Estimate
	// perBlock and perCell are the records in a DASD block and a CAFS cell.
	perBlock, perCell int64
	// transfer is the time to read a DASD block, sector that for a sector to pass, and pass that to search a track: one
	// sector of waiting, then all of them and the first again, since a record may span two.
	transfer, sector, pass float64
}

func (d Device) estimate(f File, q Query) *Estimate {
	p := fileOnDevice{Device: d, File: f, perBlock: f.BlockingFactor}
	perTrack := d.CAFSTrackBytes / f.RecordBytes
	if f.Organization != Sequential {
		p.perBlock, perTrack = max(p.perBlock*f.PackingPercent/100, 1), max(perTrack*f.PackingPercent/100, 1)
	}
	p.perCell = perTrack * f.Cell
	p.Blocks, p.Cells = ceilDiv(f.Records, p.perBlock), ceilDiv(f.Records, p.perCell)
	p.DASDCylinders, p.CAFSCylinders = ceilDiv(p.Blocks, d.DASDBlocksPerTrack*d.TracksPerCylinder), ceilDiv(p.Cells*f.Cell, d.TracksPerCylinder)
	p.transfer, p.sector = d.Rotation/float64(d.DASDBlocksPerTrack), d.Rotation/float64(d.SectorsPerTrack)
	p.pass = float64(d.SectorsPerTrack+2) * p.sector

	switch {
	case q.Operation == Scan:
		p.scan(q)
	case q.Operation == Skip:
		p.skip(q.HitRate)
	case f.Organization == Sequential:
		p.binarySearch()
	case f.Organization == Indexed:
		p.indexed()
	default:
		p.hashed()
	}
	if most := max(p.DASDCylinders, p.CAFSCylinders); most > d.Cylinders {
		p.assume("The file takes up to %d cylinders and the drive has %d. The times are for a drive that is large enough.", most, d.Cylinders)
	}
	return &p.Estimate
}

func (p *fileOnDevice) assume(format string, args ...any) {
	p.Assumptions = append(p.Assumptions, fmt.Sprintf(format, args...))
}

func (p *fileOnDevice) scan(q Query) {
	matching := p.match(float64(p.perBlock), float64(q.Keys), q.Degeneracy)
	rotations := max(1, math.Ceil(matching/p.Rotation))
	blocks := float64(p.Blocks)
	p.DASD = Time{{"rotations between blocks", blocks * p.Rotation * rotations}, {"transfer", blocks * p.transfer}, p.steps(p.DASDCylinders)}
	p.CAFS = Time{{"cell searches", float64(p.Cells) * p.cellSearch()}, p.steps(p.CAFSCylinders)}
	switch {
	case p.DASDReadsOn:
		p.DASD[0] = Part{"waiting for the processor", blocks * max(matching-p.transfer, 0)}
		p.assume("The DASD reads on into buffers: a block takes %.4g ms to read and %.4g ms to match, and the slower sets the pace.", p.transfer, matching)
	case rotations > 1:
		p.assume("The DASD is bound by the processor: matching a block takes %.4g ms, so it loses %.0f rotations for each.", matching, rotations)
	default:
		p.assume("The DASD is bound by the disk: matching a block takes %.4g ms, but it loses a whole rotation for each.", matching)
	}
	p.assume("The file is contiguous, and the arm starts at its first cylinder.")
}

func (p *fileOnDevice) skip(hitRate float64) {
	blocks, cells := float64(p.Blocks), float64(p.Cells)
	blockHit, cellHit := anyOf(p.perBlock, hitRate), anyOf(p.perCell, hitRate)
	wait := blockHit*p.Rotation + (1-blockHit)*p.Rotation/2
	rule := "A block waits a whole rotation if the one before it was read, and otherwise half."
	if p.DASDReadsOn {
		wait = (1 - blockHit) * min(p.Rotation/2, p.transfer/blockHit)
		rule = "The DASD reads on: a block waits for those skipped before it to pass, or half a rotation if that is less."
	}
	p.DASD = Time{
		{"rotational delay", blocks * blockHit * wait}, {"transfer", blocks * blockHit * p.transfer},
		p.steps(p.DASDCylinders), {"overflow", p.Overflow * blocks * p.blockAccess().Total()},
	}
	p.CAFS = Time{
		{"cell searches", cells * cellHit * p.cellSearch()},
		p.steps(p.CAFSCylinders), {"overflow", p.Overflow * cells * (p.RandomSeek + p.pass)},
	}
	p.assume("Records are wanted independently, so %.3g%% of the blocks and %.3g%% of the cells are read.", 100*blockHit, 100*cellHit)
	p.assume("%s", rule)
}

func (p *fileOnDevice) binarySearch() {
	cylinderSearch := func(cylinders int64) Time {
		probes := meanProbes(cylinders)
		return Time{{"seeks", p.RandomSeek + p.CylinderSeek*(probes-1)}, {"cylinder probes", p.Rotation * probes}}
	}
	blocks := float64(p.DASDBlocksPerTrack+1) / 2
	track := blocks * (p.Rotation + p.transfer)
	if p.DASDReadsOn {
		track = p.Rotation/2 + blocks*p.transfer
	}
	p.DASD = append(cylinderSearch(p.DASDCylinders), Part{"track probes", p.Rotation * meanProbes(p.TracksPerCylinder)},
		Part{"search of the track", track})
	p.CAFS = append(cylinderSearch(p.CAFSCylinders), Part{"search of the cylinder", p.find(p.TracksPerCylinder)})
	p.assume("Both devices find the cylinder by binary search, at one rotation a probe.")
	p.assume("The paper does not say how CAFS goes on from there; here it searches the whole cylinder.")
}

func (p *fileOnDevice) indexed() {
	access := p.blockAccess()
	p.DASD = append(append(Time{{"seek", p.RandomSeek}}, access...), Part{"overflow", p.Overflow * access.Total()})
	p.findInCell()
	if p.IndexInMemory {
		p.assume("The DASD index is in memory.")
		return
	}
	var levels, indexBlocks int64
	for blocks := p.Blocks; levels == 0 || blocks > 1; levels++ {
		blocks = ceilDiv(blocks, p.IndexFanout)
		indexBlocks += blocks
	}
	blockBytes := float64(p.IndexFanout * p.IndexEntryBytes)
	cylinders := math.Ceil(blockBytes * float64(indexBlocks) / float64(p.DASDTrackBytes*p.TracksPerCylinder))
	read := p.Rotation/2 + p.Rotation*blockBytes/float64(p.DASDTrackBytes) + p.match(float64(p.IndexFanout)/2, 1, 1)
	p.DASD = append(Time{
		{"index seeks", p.RandomSeek + p.CylinderSeek*(min(float64(levels), cylinders)-1)}, {"index reads", float64(levels) * read},
	}, p.DASD...)
	p.assume("The DASD index is on disk, with a depth of %d.", levels)
}

func (p *fileOnDevice) hashed() {
	load := float64(p.PackingPercent) / 100
	chain := load / -math.Expm1(-load)
	p.DASD = append(Time{{"seek", p.RandomSeek}}, p.blockAccess()...)
	p.DASD = append(p.DASD, Part{"further blocks of the bucket", (chain - 1) * p.DASD.Total()})
	p.findInCell()
	p.assume("A DASD bucket has %.3g blocks on average, the paper's figure for one record a block; each costs a seek.", chain)
}

func (p *fileOnDevice) findInCell() {
	p.CAFS = Time{{"seek", p.RandomSeek}, {"search of the cell", p.find(p.Cell)}}
	p.assume("CAFS knows the cell from a directory in memory, and stops when it meets the record.")
}

// blockAccess is the time to fetch a block on the current cylinder and search half of it for one key.
func (p *fileOnDevice) blockAccess() Time {
	return Time{{"rotational delay", p.Rotation / 2}, {"transfer", p.transfer}, {"matching", p.match(float64(p.BlockingFactor)/2, 1, 1)}}
}

// match returns the processor's time to test so many records.
func (p *fileOnDevice) match(records, keys, degeneracy float64) float64 {
	return records * keys * (p.KeyInstructions + p.ValueInstructions*degeneracy) / (1000 * p.MIPS)
}

func (p *fileOnDevice) steps(cylinders int64) Part {
	return Part{"cylinder seeks", p.CylinderSeek * float64(cylinders-1)}
}

func (p *fileOnDevice) cellSearch() float64 { return float64(ceilDiv(p.Cell, p.Heads)) * p.pass }

// find returns the mean time for CAFS to meet a record on one of so many tracks: the passes that miss its track, a
// sector of waiting, and half of the pass that has it.
func (p *fileOnDevice) find(tracks int64) float64 {
	full, rest := tracks/p.Heads, tracks%p.Heads
	missed := float64(p.Heads*full*(full-1)/2+rest*full) / float64(tracks)
	return missed*p.pass + (1+float64(p.SectorsPerTrack+1)/2)*p.sector
}

// meanProbes returns the mean depth of a binary search tree of n items: the mean of floor(log2 i) + 1 for i = 1..n.
func meanProbes(n int64) float64 {
	depth := int64(bits.Len64(uint64(n)))
	return float64((n+1)*depth-(1<<depth)+1) / float64(n)
}

// anyOf returns 1 - (1-p)^n, without losing a small p.
func anyOf(n int64, p float64) float64 { return -math.Expm1(float64(n) * math.Log1p(-p)) }

func ceilDiv(a, b int64) int64 { return (a + b - 1) / b }
