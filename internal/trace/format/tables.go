package format

import (
	"bytes"
	"strconv"

	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/table"
)

// Any table is one of these two, if it is nothing else.
var (
	IDs = &Format{Name: "ids", Title: "plain ids", aliases: []string{"txt", "plain", "lirs"}, Hint: ".txt", DecodeTable: table.ReadIDs}
	CSV = &Format{Name: "csv", Title: "a table with chosen columns", aliases: []string{"tsv"}, FreeColumns: true, DecodeTable: table.ReadChosen}
)

// Tables of extents on block devices.
var (
	lisFormat = fixed(".lis", &table.Schema{
		Name: "lis", Title: "ARC .lis", Units: record.Units{Offset: record.Sector, Size: record.SameUnit, Expand: true},
		Roles: []table.Role{table.Start, table.Size, table.Number, table.Number}, Optional: 2, Blanks: true, Plausible: rising(3),
	}, "arc")
	CloudPhysics = fixed("cloudphysics", &table.Schema{
		Name: "cloudphysics", Title: "CloudPhysics CSV", Units: record.Units{Offset: record.Sector, Size: 1},
		Roles: []table.Role{table.Number, table.Number, table.Op, table.Size, table.Start}, Ops: scsiOps,
		OwnHeader: map[string]table.Role{"version": table.Text, "op": table.Op, "size": table.Size, "lbn": table.Start},
		Plausible: func(rows []table.Row) bool { return string(rows[0].Fields[0]) == "1" },
	})
	msrFormat = fixed("msr", &table.Schema{
		Name: "msr", Title: "MSR Cambridge CSV", Units: record.Units{Offset: 1, Size: 1, Expand: true},
		Roles: []table.Role{table.Number, table.Device, table.Device, table.Op, table.Start, table.Size, table.Number}, Ops: readWriteOps,
	})
	spcFormat = fixed("spc", &table.Schema{
		Name: "spc", Title: "SPC CSV", Units: record.Units{Offset: record.Sector, Size: 1, Expand: true},
		Roles: []table.Role{table.Device, table.Start, table.Size, table.Op, table.Number}, Extra: true, Ops: readWriteOps,
	})
	diskSimFormat = fixed("disksim", &table.Schema{
		Name: "disksim", Title: "DiskSim ASCII", Units: record.Units{Offset: record.Sector, Size: record.Sector, Expand: true},
		Roles: []table.Role{table.Number, table.Device, table.Start, table.Size, table.Op}, Blanks: true, Ops: oneIsReadOps, Plausible: rising(0),
	}, "mqsim")
	alibabaFormat = fixed("alibaba", &table.Schema{
		Name: "alibaba", Title: "Alibaba block CSV", Units: record.Units{Offset: 1, Size: 1, Expand: true},
		Roles: []table.Role{table.Device, table.Op, table.Start, table.Size, table.Number}, Ops: readWriteOps,
	})
	tencentFormat = fixed("tencent", &table.Schema{
		Name: "tencent", Title: "Tencent CBS CSV", Units: record.Units{Offset: record.Sector, Size: record.Sector, Expand: true},
		Roles: []table.Role{table.Number, table.Start, table.Size, table.Op, table.Device}, Ops: zeroIsReadOps, Plausible: rising(0),
	})
)

// Tables of objects in key-value and web caches.
var (
	twitterFormat = fixed("twitter", &table.Schema{
		Name: "twitter", Title: "Twitter cache CSV", Units: record.Units{Size: 1},
		Roles: []table.Role{table.Number, table.Key, table.Number, table.Size, table.Text, table.Op, table.Number}, Ops: memcachedOps, LooseKey: true,
	})
	webCacheSimFormat = fixed("webcachesim", &table.Schema{
		Name: "webcachesim", Title: "webcachesim text", Units: record.Units{Size: 1},
		Roles: []table.Role{table.Number, table.ID, table.Size}, Blanks: true, Plausible: rising(0),
	})
)

var (
	readWriteOps  = table.Words("R or W, or Read or Write", "r read", "w write", "")
	zeroIsReadOps = table.Words("0 for a read or 1 for a write", "0", "1", "")
	oneIsReadOps  = table.Words("1 for a read or 0 for a write", "1", "0", "")
	memcachedOps  = table.Words("a memcached command such as get or set",
		"get gets", "set add replace cas append prepend delete incr decr", "")

	scsiOps = &table.Vocabulary{Expected: "a SCSI opcode in hexadecimal, such as 28 or 2a", Parse: func(field []byte) (record.Op, bool) {
		code, err := strconv.ParseUint(string(bytes.TrimPrefix(field, []byte("0x"))), 16, 8)
		return scsiOp(byte(code)), err == nil
	}}
)

// fixed makes the format of a table whose columns are fixed.
func fixed(hint string, s *table.Schema, aliases ...string) *Format {
	return &Format{Name: s.Name, Title: s.Title, aliases: aliases, Hint: hint, Schema: s, DecodeTable: s.Read}
}

// rising asks that a column, such as a time or a record number, seldom falls.
func rising(column int) func([]table.Row) bool {
	return func(rows []table.Row) bool { return table.MostlyRising(rows, column) }
}
