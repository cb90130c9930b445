package client

import (
	"errors"
	"io"
	"iter"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

type chunkSeq = iter.Seq2[*pb.RequestChunk, error]

// CallOption adjusts one call. A call ignores those that do not apply to it.
type CallOption func(*callSettings)

type callSettings struct {
	onProgress func(*pb.Progress)
	onSchedule func([]*pb.Fetch) error
	more       []chunkSeq
}

// OnProgress has progress reports passed to f.
func OnProgress(f func(*pb.Progress)) CallOption {
	return func(s *callSettings) { s.onProgress = f }
}

// OnSchedule has the schedule passed to f piece by piece, in start order, instead of being gathered in the response.
// An error from f ends the call.
func OnSchedule(f func([]*pb.Fetch) error) CallOption {
	return func(s *callSettings) { s.onSchedule = f }
}

// WithChunks appends chunks of any size to the request's lists, so that a long trace or schedule need never be in memory
// at once. An error that they yield ends the call. Given several times, the sequences follow one another.
func WithChunks(more iter.Seq2[*pb.RequestChunk, error]) CallOption {
	return func(s *callSettings) { s.more = append(s.more, more) }
}

func newCallSettings(opts []CallOption) callSettings {
	s := callSettings{onProgress: func(*pb.Progress) {}}
	for _, opt := range opts {
		opt(&s)
	}
	return s
}

// detach splits an instance into its first message and its lists. It announces the number of requests if it is known.
func (s callSettings) detach(in *pb.Instance) (*pb.Instance, *pb.RequestChunk) {
	head, lists := instance.Detach(in)
	if head != nil && head.GetRequestCount() == 0 && len(s.more) == 0 {
		head.RequestCount = int64(len(lists.GetRequests()))
	}
	return head, lists
}

// takeSchedule passes a chunk to the caller's function, or else adds it to the result. A nil chunk is a kind of message that
// a later release added.
func (s callSettings) takeSchedule(result *pb.SolveResponse, chunk *pb.ScheduleChunk) error {
	switch {
	case chunk == nil:
	case result == nil:
		return errNoResult
	case s.onSchedule != nil:
		return s.onSchedule(chunk.GetFetches())
	default:
		result.Schedule = append(result.Schedule, chunk.GetFetches()...)
	}
	return nil
}

// sender is the sending side of a stream.
type sender[Message any] interface {
	Send(Message) error
	CloseSend() error
}

// upload sends a first message, then the lists and the further chunks, and closes the sending side. If the server has
// ended the call it returns nil, because the status comes from receiving.
func upload[Message any](stream sender[Message], first Message, wrap func(*pb.RequestChunk) Message,
	lists *pb.RequestChunk, more []chunkSeq,
) error {
	ended := false
	send := func(m Message) error {
		err := stream.Send(m)
		ended = errors.Is(err, io.EOF)
		return err
	}
	sendAll := func() error {
		if err := send(first); err != nil {
			return err
		}
		own := func(yield func(*pb.RequestChunk, error) bool) { yield(lists, nil) }
		for _, sequence := range append([]chunkSeq{own}, more...) {
			for whole, err := range sequence {
				if err != nil {
					return err
				}
				for chunk := range instance.Split(whole) {
					if err := send(wrap(chunk)); err != nil {
						return err
					}
				}
			}
		}
		return stream.CloseSend()
	}
	if err := sendAll(); !ended {
		return err
	}
	return nil
}
