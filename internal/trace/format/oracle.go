package format

import (
	"math"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

var oracleFormat = &Format{
	Name: "oracle-general", Title: "libCacheSim oracleGeneral", Aliases: []string{"oracle"}, Hint: "oracle",
	Units: record.Units{Size: 1, Time: 1e9}, Fits: fitsOracle, DecodeBinary: decodeOracle,
}

// An oracleGeneral record is u32 time, u64 id, u32 size, and the i64 position, from 1, of the id's next record.
const oracleSize = 24

func decodeOracle(b *record.Builder, streams []*stream.Stream) error {
	var r record.Record
	return streams[0].EachRecord(oracleSize, func(data []byte) error {
		r.ID.Set(le.Uint64(data[4:]))
		r.Time, r.Size = uint64(le.Uint32(data))*uint64(b.TimeUnit()), uint64(le.Uint32(data[12:]))
		return b.Add(&r)
	})
}

// fitsOracle checks the next-use positions against the ids. They may all be off by the same amount, as they are when
// the start of a trace has been cut away. Those of a filtered trace only look like positions.
func fitsOracle(head []byte) stream.Fit {
	const never = -1
	var nevers, near, links, wrong, shift int64
	claims := map[uint64]int64{} // By id, the next use that its last record gave.
	n := int64(len(head) / oracleSize)
	for i := range n {
		data := head[i*oracleSize:]
		id, next := le.Uint64(data[4:]), int64(le.Uint64(data[16:]))
		switch {
		case next == never || next == math.MaxInt64:
			next = never
			nevers++
		case next <= 0 || next >= 1<<40:
			return stream.FitsNot
		case next < 1<<32:
			near++
		}
		if claim, seen := claims[id]; seen {
			if links == 0 {
				shift = claim - (i + 1)
			}
			if links++; claim == never || claim != i+1+shift {
				wrong++
			}
		}
		claims[id] = next
	}
	switch {
	case n == 0 || 2*(nevers+near) < n:
		return stream.FitsNot
	case wrong == 0 && (nevers > 0 || links > 2 || links > 0 && shift == 0):
		return stream.FitsWell
	}
	return stream.FitsWeakly
}
