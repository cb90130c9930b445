package prefetching

import (
	"fmt"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// A disk is nearly idle if it holds less than one part in thinShare of an even share of the blocks.
// That counts only where an even share is at least thinSample blocks, since chance explains it otherwise.
const thinShare, thinSample = 4, 20

func checkLayout(layout *pb.Layout) error {
	kind := layout.GetKind()
	if _, known := pb.LayoutKind_name[int32(kind)]; !known {
		return solver.Invalid("layout.kind", kind, "it must be LAYOUT_KIND_STRIPE, LAYOUT_KIND_HASH or LAYOUT_KIND_DEVICE")
	}
	if layout == nil || layout.StripeUnit == nil {
		return nil
	}
	if kind > pb.LayoutKind_LAYOUT_KIND_STRIPE {
		return solver.Invalid("layout.stripe_unit", layout.GetStripeUnit(), "%s has no stripes, so leave it out", kind)
	}
	_, err := prefetch.Stripe{Unit: layout.GetStripeUnit()}.Disk(0, 1)
	return err
}

func (in *input) layout() (prefetch.Layout, error) {
	spec := in.head.GetLayout()
	var rule prefetch.Layout = prefetch.Stripe{Unit: max(spec.GetStripeUnit(), 1)}
	switch {
	case in.diskMap != nil && (spec.GetKind() != pb.LayoutKind_LAYOUT_KIND_UNSPECIFIED || spec.GetStripeUnit() != 0):
		return nil, solver.Invalid("layout", "set beside disk_of_block", "give one or the other")
	case in.diskMap != nil:
		return in.diskMap, nil
	case spec.GetKind() == pb.LayoutKind_LAYOUT_KIND_DEVICE && in.deviceCount == 0:
		return nil, solver.Invalid("layout.kind", spec.GetKind(), "the trace names no devices, or just one; choose stripes or a hash")
	case spec.GetKind() == pb.LayoutKind_LAYOUT_KIND_DEVICE:
		return byTable[int32]{in.devices, rule}, nil
	case spec.GetKind() == pb.LayoutKind_LAYOUT_KIND_HASH:
		rule = prefetch.Hash{}
	}
	if len(in.addresses) > 0 {
		return byTable[int64]{in.addresses, rule}, nil
	}
	return rule, nil
}

// byTable applies a rule to a block's entry in a table instead of its id.
type byTable[T int32 | int64] struct {
	table []T
	rule  prefetch.Layout
}

func (b byTable[T]) Disk(id int64, diskCount int) (int, error) {
	return b.rule.Disk(int64(b.table[id]), diskCount)
}

// idleDiskWarnings says so if the layout gives some disks nothing, or next to nothing, to do.
func (in *input) idleDiskWarnings(disks []*pb.DiskUsage) []string {
	even := int64(len(in.trace.IDs()) / len(disks))
	idle, how := 0, "no"
	for _, disk := range disks {
		if disk.GetBlockCount() == 0 {
			idle++
		} else if even >= thinSample && disk.GetBlockCount() < even/thinShare {
			idle, how = idle+1, "almost no"
		}
	}
	if idle == 0 {
		return nil
	}
	text := fmt.Sprintf("the layout leaves %d of %d disks idle, with %s requested blocks", idle, len(disks), how)
	if even > 0 && in.diskMap == nil && in.head.GetLayout().GetKind() <= pb.LayoutKind_LAYOUT_KIND_STRIPE {
		if step := in.addressStep(); step > uint64(max(in.head.GetLayout().GetStripeUnit(), 1)) {
			text += fmt.Sprintf("; the blocks lie multiples of %d apart, so try a stripe unit of %d or the hash layout", step, step)
		} else {
			text += "; try another stripe unit or the hash layout"
		}
	}
	return []string{text}
}

// addressStep returns the greatest common divisor of the distances between the requested blocks.
func (in *input) addressStep() uint64 {
	address := func(id int64) int64 {
		if len(in.addresses) > 0 {
			return in.addresses[id]
		}
		return id
	}
	var step uint64
	first := address(in.trace.IDs()[0])
	for _, id := range in.trace.IDs() {
		for rest := uint64(max(first, address(id)) - min(first, address(id))); rest != 0; {
			step, rest = rest, step%rest
		}
	}
	return step
}
