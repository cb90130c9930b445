package prefetching

import (
	"cmp"
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

// Traces supplies the stored trace that an instance names.
type Traces func(ctx context.Context, id string) (StoredTrace, error)

// StoredTrace is a trace that an instance names by its id. Package workers publishes its fields.
type StoredTrace struct {
	Summary   *pb.TraceSummary
	NameBytes int64
	Chunks    Chunks
}

func (t Call) openTrace(ctx context.Context, head *pb.Instance) (StoredTrace, error) {
	if t.Traces == nil {
		return StoredTrace{}, solver.Invalid("trace_id", fmt.Sprintf("%q", head.GetTraceId()), "this server stores no traces; send the requests instead")
	}
	return t.Traces(ctx, head.GetTraceId())
}

// bytes returns at least the memory that the trace takes as the input of an instance.
func (s StoredTrace) bytes(head *pb.Instance) int64 {
	blocks := s.Summary.GetBlockCount()
	bytes := bytesPerRequest*s.Summary.GetRequestCount() + bytesPerBlock*(blocks+min(blocks, head.GetWarmupCount()))
	if s.NameBytes > 0 {
		bytes += s.NameBytes + (bytesPerEntry+8+4)*blocks // A name, an address and a device.
	}
	return bytes
}

// readOrOutline is readInstance, except that a problem which is only being checked, and says nothing of its stored trace's
// blocks, gets an input with the trace's dimensions alone. So submitting a job is quick, and takes no memory from those that run.
func (t Call) readOrOutline(ctx context.Context, in *pb.Instance, estimate estimator) (*input, error) {
	if !t.Anywhere || t.More != nil || in.GetTraceId() == "" || proto.Size(instance.Lists(in)) > 0 {
		return t.readInstance(ctx, in, estimate)
	}
	if err := checkHead(in); err != nil {
		return nil, err
	}
	stored, err := t.openTrace(ctx, in)
	if err != nil {
		return nil, err
	}
	total, blocks := stored.Summary.GetRequestCount(), stored.Summary.GetBlockCount()
	if err := checkCount(in, total); err != nil {
		return nil, err
	}
	outline := &input{
		head: in, requests: int(total - in.GetWarmupCount()), blocks: int(blocks), warmupBlocks: int(min(blocks, in.GetWarmupCount())),
		bytes: stored.bytes(in),
	}
	if stored.NameBytes > 0 {
		outline.deviceCount = int(stored.Summary.GetDeviceCount())
	}
	t.Unread = outline.bytes
	if err := outline.size(in.GetCacheSize(), cmp.Or(int(in.GetDiskCount()), outline.diskCount())).Check(); err != nil {
		return nil, err
	}
	_, err = outline.layout()
	return outline, err
}
