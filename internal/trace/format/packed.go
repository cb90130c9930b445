package format

import (
	"encoding/binary"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

var le, be = binary.LittleEndian, binary.BigEndian

// Packed ids. Any bytes fit them, so [GuessPacked] chooses among them.
var (
	U32 = &Format{Name: "u32", Title: "packed 32-bit ids", Aliases: []string{"lirs2", "u32le"}, Hint: "u32", DecodeBinary: decodeU32}
	U64 = &Format{Name: "u64", Title: "packed 64-bit ids", Aliases: []string{"u64le"}, Hint: "u64", DecodeBinary: decodeU64}

	u32BE = &Format{Name: "u32be", Title: "packed big-endian 32-bit ids", Hint: "u32be", DecodeBinary: decodeU32BE}
	u64BE = &Format{Name: "u64be", Title: "packed big-endian 64-bit ids", Hint: "u64be", DecodeBinary: decodeU64BE}
)

func decodeU32(b *record.Builder, streams []*stream.Stream) error {
	var r record.Record
	return streams[0].EachRecord(4, func(data []byte) error {
		r.ID.Set(uint64(le.Uint32(data)))
		return b.Add(&r)
	})
}

func decodeU64(b *record.Builder, streams []*stream.Stream) error {
	return decodePacked(b, streams[0], 8, le.Uint64)
}

func decodeU32BE(b *record.Builder, streams []*stream.Stream) error {
	return decodePacked(b, streams[0], 4, func(data []byte) uint64 { return uint64(be.Uint32(data)) })
}

func decodeU64BE(b *record.Builder, streams []*stream.Stream) error {
	return decodePacked(b, streams[0], 8, be.Uint64)
}

func decodePacked(b *record.Builder, s *stream.Stream, size int, id func([]byte) uint64) error {
	var r record.Record
	return s.EachRecord(size, func(data []byte) error {
		r.ID.Set(id(data))
		return b.Add(&r)
	})
}
