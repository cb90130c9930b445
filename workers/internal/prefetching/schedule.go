package prefetching

import (
	"cmp"
	"context"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// unused is the use time of an entry whose block is never used.
const unused = -1

// scheduleSender gathers the entries of a schedule into chunks, and sends each when it is full.
type scheduleSender struct {
	send      func(*pb.ScheduleChunk) error
	fail      context.CancelCauseFunc
	names     []string
	left      int // The entries that are not in a chunk yet.
	rows      []scheduleRow
	chunk     []*pb.Fetch
	nameBytes int
}

// scheduleRow keeps a message beside its optional fields, so that a chunk takes two allocations.
type scheduleRow struct {
	pb.Fetch
	evict, useTime int64
	disk           int32
}

// sendSchedule has replay pass each entry of a schedule of the given length to a sender. A failure to send ends its context.
func sendSchedule(ctx context.Context, length int, names []string, send func(*pb.ScheduleChunk) error,
	replay func(context.Context, *scheduleSender) error,
) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	err := replay(ctx, &scheduleSender{fail: fail, names: names, left: length, send: func(chunk *pb.ScheduleChunk) error {
		if ctx.Err() != nil {
			return nil
		}
		return send(chunk)
	}})
	return cmp.Or(context.Cause(ctx), err)
}

// begin returns the next entry, for the caller to complete and then to end.
func (s *scheduleSender) begin(id int64, disk int32, useTime int64) *scheduleRow {
	if len(s.chunk) == 0 {
		s.rows = make([]scheduleRow, min(instance.MaxFetches, s.left))
		s.chunk = make([]*pb.Fetch, 0, len(s.rows))
	}
	row := &s.rows[len(s.chunk)]
	row.disk, row.useTime = disk, useTime
	row.Block, row.BlockName, row.Disk = id, s.name(id), &row.disk
	if useTime != unused {
		row.UseTime = &row.useTime
	}
	return row
}

func (s *scheduleSender) name(id int64) string {
	if s.names == nil {
		return ""
	}
	return s.names[id]
}

func (s *scheduleSender) end(row *scheduleRow) {
	s.chunk, s.nameBytes, s.left = append(s.chunk, &row.Fetch), s.nameBytes+instance.NameBytes(&row.Fetch), s.left-1
	if len(s.chunk) == len(s.rows) || s.nameBytes >= instance.MaxNameBytes {
		if err := s.send(&pb.ScheduleChunk{Fetches: s.chunk}); err != nil {
			s.fail(err)
		}
		s.chunk, s.nameBytes = nil, 0
	}
}
