package client

import (
	"context"
	"errors"
	"io"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// ExportLP writes the linear program of bundled-lp to w as a free-format MPS file.
func (c *Client) ExportLP(ctx context.Context, w io.Writer, request *pb.LpProblem, opts ...CallOption) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := pb.NewLpServiceClient(c.conn).ExportLp(ctx)
	if err != nil {
		return err
	}
	s, problem := newCallSettings(opts), instance.ShallowCopy(request)
	var lists *pb.RequestChunk
	problem.Instance, lists = s.detach(request.GetInstance())
	first := &pb.ExportLpRequest{Part: &pb.ExportLpRequest_Problem{Problem: problem}}
	err = upload(stream, first, func(chunk *pb.RequestChunk) *pb.ExportLpRequest {
		return &pb.ExportLpRequest{Part: &pb.ExportLpRequest_Chunk{Chunk: chunk}}
	}, lists, s.more)
	for err == nil {
		var reply *pb.ExportLpResponse
		if reply, err = stream.Recv(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			_, err = io.WriteString(w, reply.GetMps())
		}
	}
	return err
}
