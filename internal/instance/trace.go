package instance

import (
	"iter"
	"slices"

	"github.com/ioplan/ioplan/internal/trace"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// OfTrace yields the requests and the block table of a trace, in chunks of about 1 MiB at most. It never yields an error.
func OfTrace(t *trace.Trace) iter.Seq2[*pb.RequestChunk, error] {
	return func(yield func(*pb.RequestChunk, error) bool) {
		for blocks := range slices.Chunk(t.Requests, MaxIDs) {
			ids := make([]int64, len(blocks))
			for i, block := range blocks {
				ids[i] = t.IDs[block]
			}
			if !yield(&pb.RequestChunk{Requests: ids}, nil) {
				return
			}
		}
		if t.Names == nil { // Without names the ids are the trace's own, and cannot index a table.
			return
		}
		for part := range Split(&pb.RequestChunk{Blocks: &pb.BlockTable{Names: t.Names, Addresses: t.Addresses, Devices: t.Devices}}) {
			if !yield(part, nil) {
				return
			}
		}
	}
}
