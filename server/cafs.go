package server

import (
	"context"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

type cafsService struct {
	pb.UnimplementedCafsServiceServer
	server *Server
}

func (s cafsService) EstimateCafs(ctx context.Context, request *pb.EstimateCafsRequest) (*pb.EstimateCafsResponse, error) {
	return call[*pb.EstimateCafsResponse](ctx, s.server, request)
}

func (s cafsService) SweepCafs(ctx context.Context, request *pb.SweepCafsRequest) (*pb.SweepCafsResponse, error) {
	return call[*pb.SweepCafsResponse](ctx, s.server, request)
}

func (s cafsService) AdviseCafs(ctx context.Context, request *pb.AdviseCafsRequest) (*pb.AdviseCafsResponse, error) {
	return call[*pb.AdviseCafsResponse](ctx, s.server, request)
}
