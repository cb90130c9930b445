package server

import (
	"context"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/jobs"
)

type traceService struct {
	pb.UnimplementedTraceServiceServer
	server *Server
}

func (t traceService) UploadTrace(stream pb.TraceService_UploadTraceServer) error {
	response, err := stored(t.server, func(s *jobs.Store) (*pb.UploadTraceResponse, error) {
		return s.UploadTrace(stream.Context(), t.server.engine, stream.Recv)
	})
	if err != nil {
		return err
	}
	return stream.SendAndClose(response)
}

func (t traceService) GetTrace(ctx context.Context, request *pb.GetTraceRequest) (*pb.GetTraceResponse, error) {
	return stored(t.server, func(s *jobs.Store) (*pb.GetTraceResponse, error) {
		get := s.GetTrace
		if request.GetRenew() {
			get = s.RenewTrace
		}
		trace, err := get(ctx, request.GetId())
		return &pb.GetTraceResponse{Trace: trace}, err
	})
}

func (t traceService) ListTraces(ctx context.Context, request *pb.ListTracesRequest) (*pb.ListTracesResponse, error) {
	return stored(t.server, func(s *jobs.Store) (*pb.ListTracesResponse, error) { return s.ListTraces(ctx, request) })
}

func (t traceService) DeleteTrace(ctx context.Context, request *pb.DeleteTraceRequest) (*pb.DeleteTraceResponse, error) {
	return stored(t.server, func(s *jobs.Store) (*pb.DeleteTraceResponse, error) {
		return &pb.DeleteTraceResponse{}, s.DeleteTrace(ctx, request.GetId())
	})
}
