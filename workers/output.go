package workers

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/internal/pool"
)

// maxInlineBytes is the size of the longest response with a schedule: a client's 4 MiB, less room for a batch's wrapping.
const maxInlineBytes = 4<<20 - 4<<10

// Output is the result of a [Task].
type Output struct {
	// Response is the response message for the problem's request. A SolveResponse comes without its schedule.
	Response proto.Message

	made *pool.Output
}

// StreamSchedule passes the schedule, if the problem has one and asked for it, to send in chunks of about 1 MiB at most.
func (o *Output) StreamSchedule(ctx context.Context, send func(*pb.ScheduleChunk) error) error {
	if o.made == nil || o.made.Schedule == nil {
		return nil
	}
	return o.made.Schedule(ctx, send)
}

// InlineSchedule puts the schedule into Response if it is short enough for one message, and a warning if it is not.
func (o *Output) InlineSchedule(ctx context.Context) error {
	response, ok := o.Response.(*pb.SolveResponse)
	if !ok {
		return nil
	}
	errTooLong := errors.New("too long")
	bytes := proto.Size(response)
	err := o.StreamSchedule(ctx, func(chunk *pb.ScheduleChunk) error {
		if bytes += proto.Size(&pb.SolveResponse{Schedule: chunk.GetFetches()}); bytes > maxInlineBytes {
			return errTooLong
		}
		response.Schedule = append(response.Schedule, chunk.GetFetches()...)
		return nil
	})
	if errors.Is(err, errTooLong) {
		response.Schedule = nil
		response.Warnings = append(response.Warnings, fmt.Sprintf(
			"the schedule of %d fetches is too long for one reply and was left out; SolveStream returns it", response.GetFetchCount()))
		return nil
	}
	return err
}
