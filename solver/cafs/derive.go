package cafs

import (
	"fmt"

	"github.com/ioplan/ioplan/solver"
)

// The sizes of record that the paper's CAFS can search.
const minRecordBytes, maxRecordBytes = 16, 1000

// Given says which of the parameters that depend on others the user has chosen.
type Given struct {
	BlockingFactor, BlocksPerTrack, TrackBytes, CylinderSeek bool
}

// Derive fits the parameters that were not given to those that were, and says what it changed. The paper's values stand
// wherever they are possible, except that a track of a given size is filled with blocks. A contradiction that remains
// is refused by [Device.Estimate].
func (d Device) Derive(f File, given Given) (_ Device, _ File, changes []string) {
	if d.validate() != nil || f.RecordBytes < 1 || f.BlockingFactor < 1 {
		return d, f, nil
	}
	if !given.CylinderSeek && d.CylinderSeek > d.RandomSeek {
		d.CylinderSeek = d.RandomSeek
		changes = append(changes, fmt.Sprintf("device.cylinder_seek_ms is taken as %g, since it cannot exceed the mean seek", d.CylinderSeek))
	}
	records := d.DASDTrackBytes / f.RecordBytes
	perBlock := records
	if given.BlocksPerTrack {
		perBlock /= d.DASDBlocksPerTrack
	}
	track := fmt.Sprintf("to fit records of %d bytes to a DASD track of %d", f.RecordBytes, d.DASDTrackBytes)
	if !given.BlockingFactor && perBlock < f.BlockingFactor {
		f.BlockingFactor = max(perBlock, 1)
		changes = append(changes, fmt.Sprintf("file.blocking_factor is taken as %d, %s", f.BlockingFactor, track))
	}
	blocks := max(records/f.BlockingFactor, 1)
	if !given.BlocksPerTrack && (blocks < d.DASDBlocksPerTrack || given.TrackBytes && blocks > d.DASDBlocksPerTrack) {
		d.DASDBlocksPerTrack = blocks
		changes = append(changes, fmt.Sprintf("device.dasd_blocks_per_track is taken as %d, %s", blocks, track))
	}
	return d, f, changes
}

// contradiction refuses parameters that are each in range, but that no drive could have together.
func (d Device) contradiction(f File) error {
	const remedy = "a DASD track holds %d bytes, so it must be at most %d; lower it, or raise device.dasd_track_bytes"
	records := d.DASDTrackBytes / f.RecordBytes
	switch {
	case records == 0:
		return solver.Invalid("file.record_bytes", f.RecordBytes, remedy, d.DASDTrackBytes, d.DASDTrackBytes)
	case f.BlockingFactor > records:
		return solver.Invalid("file.blocking_factor", f.BlockingFactor, "with records of %d bytes: "+remedy, f.RecordBytes, d.DASDTrackBytes, records)
	case d.DASDBlocksPerTrack > records/f.BlockingFactor:
		return solver.Invalid("device.dasd_blocks_per_track", d.DASDBlocksPerTrack, "with blocks of %d bytes: "+remedy,
			f.BlockingFactor*f.RecordBytes, d.DASDTrackBytes, records/f.BlockingFactor)
	case f.IndexEntryBytes > d.DASDTrackBytes/2 && f.indexOnDisk():
		return solver.Invalid("file.index_entry_bytes", f.IndexEntryBytes, "with two in an index block: "+remedy, d.DASDTrackBytes, d.DASDTrackBytes/2)
	case f.IndexFanout > d.DASDTrackBytes/f.IndexEntryBytes && f.indexOnDisk():
		return solver.Invalid("file.index_fanout", f.IndexFanout, "with entries of %d bytes: "+remedy,
			f.IndexEntryBytes, d.DASDTrackBytes, d.DASDTrackBytes/f.IndexEntryBytes)
	case d.CylinderSeek > d.RandomSeek:
		return solver.Invalid("device.cylinder_seek_ms", d.CylinderSeek, "the shortest seek cannot exceed the mean, device.random_seek_ms (%g)", d.RandomSeek)
	}
	return nil
}

func (f File) indexOnDisk() bool { return f.Organization == Indexed && !f.IndexInMemory }

// Warnings says where a valid file and device leave what the model was made for, or favour one kind of disk.
func (d Device) Warnings(f File) (warnings []string) {
	if f.RecordBytes < minRecordBytes || f.RecordBytes > maxRecordBytes {
		warnings = append(warnings, fmt.Sprintf("records of %d bytes are outside the %d to %d that the paper's CAFS can search, so the times are an extrapolation",
			f.RecordBytes, minRecordBytes, maxRecordBytes))
	}
	if used := d.DASDBlocksPerTrack * f.BlockingFactor * f.RecordBytes; 2*used < d.DASDTrackBytes {
		warnings = append(warnings, fmt.Sprintf("the blocks fill only %d of the %d bytes of a DASD track, which favours CAFS; "+
			"raise file.blocking_factor or device.dasd_blocks_per_track", used, d.DASDTrackBytes))
	}
	if d.CAFSTrackBytes > 2*d.DASDTrackBytes || d.DASDTrackBytes > 2*d.CAFSTrackBytes {
		warnings = append(warnings, fmt.Sprintf("a track holds %d bytes on CAFS and %d on the DASD, so they are not the same drive; "+
			"give both device.cafs_track_bytes and device.dasd_track_bytes", d.CAFSTrackBytes, d.DASDTrackBytes))
	}
	return warnings
}

// Warnings names the parameters that differ from their defaults but do not bear on the query's operation.
func (q Query) Warnings() (warnings []string) {
	paper := DefaultQuery(q.Operation)
	if q.Operation != Scan && (q.Keys != paper.Keys || q.Degeneracy != paper.Degeneracy) {
		warnings = append(warnings, "query.keys and query.degeneracy have no effect, as they bear on a scan alone")
	}
	if q.Operation != Skip && q.HitRate != paper.HitRate {
		warnings = append(warnings, "query.hit_rate has no effect, as it bears on a skip alone")
	}
	return warnings
}
