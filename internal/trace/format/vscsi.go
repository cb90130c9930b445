package format

import (
	"fmt"
	"slices"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

var vscsiFormat = &Format{
	Name: "vscsi", Title: "VMware vscsi", Hint: "vscsi", Units: record.Units{Offset: record.Sector, Size: 1, Time: 1e3},
	Fits: fitsVSCSI, DecodeBinary: decodeVSCSI,
}

// vscsiVersion gives the byte offsets of a vscsi record's fields.
type vscsiVersion struct {
	version                    byte
	size, opcode, length, from int // The version follows the opcode, and the time the start.
}

var vscsiVersions = []vscsiVersion{
	{version: 2, size: 40, opcode: 0, length: 8, from: 16},
	{version: 1, size: 32, opcode: 12, length: 4, from: 16},
}

func (v vscsiVersion) holds(data []byte) bool {
	return data[v.opcode+1] == 0 && data[v.opcode+3] == v.version
}

// fits looks for the version in the records of head, and for reads or writes of whole sectors.
func (v vscsiVersion) fits(head []byte) bool {
	var records, sound, transfers int
	for ; len(head) >= v.size; head = head[v.size:] {
		if records++; v.holds(head) {
			sound++
			if scsiOp(head[v.opcode]) != record.Other && le.Uint32(head[v.length:])%record.Sector == 0 {
				transfers++
			}
		}
	}
	return transfers > 0 && 2*sound > records
}

func fitsVSCSI(head []byte) stream.Fit {
	if slices.ContainsFunc(vscsiVersions, func(v vscsiVersion) bool { return v.fits(head) }) {
		return stream.FitsWell
	}
	return stream.FitsNot
}

func decodeVSCSI(b *record.Builder, streams []*stream.Stream) error {
	s, v := streams[0], vscsiVersions[1]
	if vscsiVersions[0].fits(s.Head) {
		v = vscsiVersions[0]
	}
	var r record.Record
	return s.EachRecord(v.size, func(data []byte) error {
		if !v.holds(data) {
			return &record.Fault{
				Part: "the opcode and version", Value: fmt.Sprintf("% x", data[v.opcode:v.opcode+4]),
				Expected: fmt.Sprintf("a vscsi record of version %d, so the file is damaged, or needs another --format", v.version),
			}
		}
		r.ID.Set(le.Uint64(data[v.from:]))
		r.Time = le.Uint64(data[v.from+8:]) * uint64(b.TimeUnit())
		r.Size, r.Op = uint64(le.Uint32(data[v.length:])), scsiOp(data[v.opcode])
		return b.Add(&r)
	})
}

// scsiOp knows READ, WRITE, and WRITE AND VERIFY, in their commands of 6, 10, 12 and 16 bytes.
func scsiOp(opcode byte) record.Op {
	switch opcode {
	case 0x08, 0x28, 0xa8, 0x88:
		return record.Read
	case 0x0a, 0x2a, 0xaa, 0x8a, 0x2e, 0xae, 0x8e:
		return record.Write
	}
	return record.Other
}
