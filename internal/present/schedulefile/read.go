package schedulefile

import (
	"errors"
	"io"
	"iter"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Read yields the fetches of a schedule file in chunks. Blocks are given by name if named is set, and otherwise must be
// integers. Errors name the file and the line.
func Read(name string, r io.Reader, named bool) iter.Seq2[*pb.RequestChunk, error] {
	return func(yield func(*pb.RequestChunk, error) bool) {
		t, err := openTable(name, r, "start", "block", "evict")
		var fetches []*pb.Fetch
		for err == nil {
			if len(fetches) == instance.MaxFetches {
				if !yield(&pb.RequestChunk{Schedule: fetches}, nil) {
					return
				}
				fetches = nil
			}
			if err = t.next(); err == nil {
				var f *pb.Fetch
				f, err = t.fetch(named)
				fetches = append(fetches, f)
			}
		}
		if errors.Is(err, io.EOF) {
			yield(&pb.RequestChunk{Schedule: fetches}, nil)
		} else {
			yield(nil, err)
		}
	}
}

func (t *table) fetch(named bool) (f *pb.Fetch, err error) {
	f = &pb.Fetch{}
	if f.Start, err = t.integer("start", 64); err != nil {
		return nil, err
	}
	if t.text("disk") != "" {
		disk, err := t.integer("disk", 32)
		if err != nil {
			return nil, err
		}
		f.Disk = proto.Int32(int32(disk))
	}
	if named {
		if f.BlockName, f.EvictName = t.text("block"), t.text("evict"); f.BlockName == "" {
			return nil, t.invalid("block", "it must name the block that is fetched")
		}
		if !utf8.ValidString(f.GetBlockName()) || !utf8.ValidString(f.GetEvictName()) {
			return nil, t.invalid("block", "this row is not UTF-8; save the file as UTF-8")
		}
		return f, nil
	}
	if f.Block, err = t.integer("block", 64); err != nil || t.text("evict") == "" {
		return f, err
	}
	f.Evict = new(int64)
	*f.Evict, err = t.integer("evict", 64)
	return f, err
}

// ReadDiskMap reads a CSV file with the columns block and disk. ids gives the id for each name that the trace has, and
// rows for other names are left out. If it is nil, blocks must be integers.
func ReadDiskMap(name string, r io.Reader, ids map[string]int64) (map[int64]int32, error) {
	t, err := openTable(name, r, "block", "disk")
	if err != nil {
		return nil, err
	}
	disks := map[int64]int32{}
	for err = t.next(); err == nil; err = t.next() {
		disk, err := t.integer("disk", 32)
		if err != nil {
			return nil, err
		}
		id, ok := ids[t.text("block")]
		if ids == nil {
			if id, err = t.integer("block", 64); err != nil {
				return nil, err
			}
		} else if !ok {
			continue
		}
		if earlier, twice := disks[id]; twice && earlier != int32(disk) {
			return nil, t.invalid("block", "an earlier line puts it on disk %d; give each block one disk", earlier)
		}
		disks[id] = int32(disk)
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return disks, nil
}
