package server

import (
	"slices"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

const maxMPSPiece = 1 << 20

type lpService struct {
	pb.UnimplementedLpServiceServer
	server *Server
}

func (l lpService) ExportLp(stream pb.LpService_ExportLpServer) error {
	problem, more, err := receive(stream.Recv)
	if err != nil {
		return err
	}
	return l.server.engine.ExportLP(stream.Context(), problem, more, mpsSender(guardedSend(l.server.engine, stream.Send)))
}

// mpsSender sends the ASCII text that is written to it.
type mpsSender func(*pb.ExportLpResponse) error

func (send mpsSender) Write(text []byte) (n int, err error) {
	for piece := range slices.Chunk(text, maxMPSPiece) {
		if err := send(&pb.ExportLpResponse{Mps: string(piece)}); err != nil {
			return n, err
		}
		n += len(piece)
	}
	return n, nil
}
