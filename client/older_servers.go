package client

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/backfill"
	"github.com/ioplan/ioplan/internal/problems"
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// olderServers intercepts every call, to make up for servers of the first release. They ignore the fields that they do not
// know, so a request that has any is refused here. And their replies lack some figures, which are filled in.
type olderServers struct {
	current atomic.Bool // Whether the server is known to refuse unknown fields by itself.
}

// check refuses a request of which the server would ignore a part. It asks the server only if there is such a part.
func (o *olderServers) check(ctx context.Context, conn *grpc.ClientConn, request any, opts []grpc.CallOption) error {
	m, ok := request.(proto.Message)
	if !ok || o.current.Load() {
		return nil
	}
	field := problems.NewField(m)
	if field == "" {
		return nil
	}
	list, err := pb.NewPrefetchServiceClient(conn).ListSolvers(ctx, &pb.ListSolversRequest{}, opts...)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(list.GetSolvers(), func(s *pb.SolverInfo) bool { return len(s.GetFeatures()) > 0 }) {
		return rpcerr.Status(problems.TooNew(strings.TrimPrefix(field, "problem."))).Err()
	}
	o.current.Store(true)
	return nil
}

func (o *olderServers) unary(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker,
	opts ...grpc.CallOption,
) error {
	if err := o.check(ctx, conn, request, opts); err != nil {
		return err
	}
	err := invoke(ctx, method, request, reply, conn, opts...)
	if err == nil {
		new(backfill.Filler).Fill(reply)
	}
	return err
}

func (o *olderServers) stream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer,
	opts ...grpc.CallOption,
) (grpc.ClientStream, error) {
	streamCtx, cancel := context.WithCancel(ctx)
	stream, err := open(streamCtx, desc, conn, method, opts...)
	if err != nil {
		cancel()
		return nil, err
	}
	return &checkedStream{
		ClientStream: stream, oneReply: !desc.ServerStreams, cancel: cancel,
		check: func(request any) error { return o.check(ctx, conn, request, opts) },
	}, nil
}

type checkedStream struct {
	grpc.ClientStream
	check    func(request any) error
	oneReply bool
	cancel   context.CancelFunc
	refusal  atomic.Pointer[error] // It ends the stream, and shows on both of its sides.
	filler   backfill.Filler
}

func (s *checkedStream) SendMsg(request any) error {
	if err := s.check(request); err != nil {
		s.refusal.Store(&err)
		s.cancel()
		return err
	}
	return s.ClientStream.SendMsg(request)
}

func (s *checkedStream) RecvMsg(reply any) error {
	err := s.ClientStream.RecvMsg(reply)
	if err != nil || s.oneReply {
		s.cancel()
	}
	if refusal := s.refusal.Load(); refusal != nil {
		return *refusal
	}
	if err == nil {
		s.filler.Fill(reply)
	}
	return err
}
