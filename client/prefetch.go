package client

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/ioplan/ioplan/internal/instance"
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

var errNoResult = rpcerr.Errorf(rpcerr.Fault, "the server ended the call without a result")

// Solve returns a schedule, its cost and a lower bound. The response holds the whole schedule, however long, unless the
// request omits it or [OnSchedule] takes it.
func (c *Client) Solve(ctx context.Context, request *pb.SolveRequest, opts ...CallOption) (*pb.SolveResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := pb.NewPrefetchServiceClient(c.conn).SolveStream(ctx)
	if err != nil {
		return nil, err
	}
	s, problem := newCallSettings(opts), instance.ShallowCopy(request)
	var lists *pb.RequestChunk
	problem.Instance, lists = s.detach(request.GetInstance())
	first := &pb.SolveStreamRequest{Part: &pb.SolveStreamRequest_Problem{Problem: problem}}
	if err := upload(stream, first, func(chunk *pb.RequestChunk) *pb.SolveStreamRequest {
		return &pb.SolveStreamRequest{Part: &pb.SolveStreamRequest_Chunk{Chunk: chunk}}
	}, lists, s.more); err != nil {
		return nil, err
	}
	var result *pb.SolveResponse
	for err == nil {
		var reply *pb.SolveStreamResponse
		switch reply, err = stream.Recv(); {
		case errors.Is(err, io.EOF) && result != nil:
			return result, nil
		case errors.Is(err, io.EOF):
			return nil, errNoResult
		case reply.GetProgress() != nil:
			s.onProgress(reply.GetProgress())
		case reply.GetResult() != nil:
			result = reply.GetResult()
		case err == nil:
			err = s.takeSchedule(result, reply.GetSchedule())
		}
	}
	return nil, err
}

// Verify replays a schedule. A faulty schedule is no error: the response names the rule that it breaks.
func (c *Client) Verify(ctx context.Context, request *pb.VerifyRequest, opts ...CallOption) (*pb.VerifyResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := pb.NewPrefetchServiceClient(c.conn).VerifyStream(ctx)
	if err != nil {
		return nil, err
	}
	s, problem := newCallSettings(opts), instance.ShallowCopy(request)
	var lists *pb.RequestChunk
	problem.Instance, lists = s.detach(request.GetInstance())
	problem.Schedule = nil
	// The schedule goes after all of the instance, and before any further parts of the schedule.
	pending := request.GetSchedule()
	more := func(yield func(*pb.RequestChunk, error) bool) {
		for _, sequence := range s.more {
			for chunk, err := range sequence {
				if len(pending) > 0 && len(chunk.GetSchedule()) > 0 {
					chunk = instance.ShallowCopy(chunk)
					chunk.Schedule, pending = slices.Concat(pending, chunk.GetSchedule()), nil
				}
				if !yield(chunk, err) {
					return
				}
			}
		}
		yield(&pb.RequestChunk{Schedule: pending}, nil)
	}
	first := &pb.VerifyStreamRequest{Part: &pb.VerifyStreamRequest_Problem{Problem: problem}}
	if err := upload(stream, first, func(chunk *pb.RequestChunk) *pb.VerifyStreamRequest {
		return &pb.VerifyStreamRequest{Part: &pb.VerifyStreamRequest_Chunk{Chunk: chunk}}
	}, lists, []chunkSeq{more}); err != nil {
		return nil, err
	}
	reply, err := stream.CloseAndRecv()
	return reply.GetResult(), err
}

// Compare fills a table of solvers by cache sizes by disk counts. A solver that fails costs only its own row.
func (c *Client) Compare(ctx context.Context, request *pb.CompareRequest, opts ...CallOption) (*pb.CompareResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := pb.NewPrefetchServiceClient(c.conn).CompareStream(ctx)
	if err != nil {
		return nil, err
	}
	s, problem := newCallSettings(opts), instance.ShallowCopy(request)
	var lists *pb.RequestChunk
	problem.Instance, lists = s.detach(request.GetInstance())
	first := &pb.CompareStreamRequest{Part: &pb.CompareStreamRequest_Problem{Problem: problem}}
	if err := upload(stream, first, func(chunk *pb.RequestChunk) *pb.CompareStreamRequest {
		return &pb.CompareStreamRequest{Part: &pb.CompareStreamRequest_Chunk{Chunk: chunk}}
	}, lists, s.more); err != nil {
		return nil, err
	}
	for {
		reply, err := stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			return nil, errNoResult
		case err != nil:
			return nil, err
		case reply.GetResult() != nil:
			_, _ = stream.Recv() // Let the call end normally, so that the server does not log a cancel.
			return reply.GetResult(), nil
		case reply.GetProgress() != nil:
			s.onProgress(reply.GetProgress())
		}
	}
}

// ListSolvers describes the solvers, and says which the server can run.
func (c *Client) ListSolvers(ctx context.Context) (*pb.ListSolversResponse, error) {
	return pb.NewPrefetchServiceClient(c.conn).ListSolvers(ctx, &pb.ListSolversRequest{})
}
