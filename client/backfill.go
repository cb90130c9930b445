package client

import (
	"context"

	"google.golang.org/grpc"

	"github.com/ioplan/ioplan/internal/backfill"
)

// backfillUnary completes the replies of older servers.
func backfillUnary(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker,
	opts ...grpc.CallOption,
) error {
	err := invoke(ctx, method, request, reply, conn, opts...)
	if err == nil {
		new(backfill.Filler).Fill(reply)
	}
	return err
}

// backfillStream is backfillUnary for streams.
func backfillStream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer,
	opts ...grpc.CallOption,
) (grpc.ClientStream, error) {
	stream, err := open(ctx, desc, conn, method, opts...)
	if err != nil {
		return nil, err
	}
	return &backfilledStream{ClientStream: stream}, nil
}

type backfilledStream struct {
	grpc.ClientStream
	filler backfill.Filler
}

func (s *backfilledStream) RecvMsg(reply any) error {
	err := s.ClientStream.RecvMsg(reply)
	if err == nil {
		s.filler.Fill(reply)
	}
	return err
}
