package format

import (
	"encoding/binary"
	"slices"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

var le = binary.LittleEndian

var (
	U32 = &Format{Name: "u32", Title: "packed 32-bit ids", aliases: []string{"lirs2"}, Hint: "u32", DecodeBinary: decodeU32}
	U64 = &Format{Name: "u64", Title: "packed 64-bit ids", Hint: "u64", Fits: fitsU64, DecodeBinary: decodeU64}
)

func decodeU32(b *record.Builder, streams []*stream.Stream) error {
	var r record.Record
	return streams[0].EachRecord(4, func(data []byte) error {
		r.ID.Set(uint64(le.Uint32(data)))
		return b.Add(&r)
	})
}

func decodeU64(b *record.Builder, streams []*stream.Stream) error {
	var r record.Record
	return streams[0].EachRecord(8, func(data []byte) error {
		r.ID.Set(le.Uint64(data))
		return b.Add(&r)
	})
}

// fitsU64 notices 64-bit ids that are small. As 32-bit ids, every second request would be for block 0.
func fitsU64(head []byte) stream.Fit {
	for id := range slices.Chunk(head, 8) {
		if len(id) < 8 || le.Uint32(id[4:]) != 0 {
			return stream.FitsNot
		}
	}
	if len(head) < 8*8 {
		return stream.FitsNot
	}
	return stream.FitsWeakly
}
