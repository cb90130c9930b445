package intake

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

// OrderBytes is about the memory, for each block, of an [Order] that needs a table.
const OrderBytes = 160

// Order follows the blocks by their addresses, for readahead. A place that no block of the instance has gets an id and a name
// when it is first asked for. One goroutine uses it at a time.
type Order struct {
	// Input is a copy of the input, whose block table grows by those places.
	Input *Input
	table *pb.BlockTable
	idAt  map[place]int64 // Nil if each id is its own address.
}

type place struct {
	device  int32
	address int64
}

// CheckOrder refuses an input whose blocks have no order.
func (in *Input) CheckOrder(field string) error {
	if id := in.firstUnordered(); id >= 0 {
		return solver.Invalid(field, "readahead", "ids such as %s have no order to read ahead in; "+
			"choose lookahead, or number the blocks as they lie on the disk", in.Label(int64(id)))
	}
	return nil
}

// firstUnordered returns the id of a block whose address is no place on a disk, or -1.
func (in *Input) firstUnordered() int {
	table := in.lists.GetBlocks()
	switch {
	case len(table.GetNames()) > 0 && len(table.GetAddresses()) == 0:
		return 0
	case len(table.GetUnordered()) > 0 || in.head.GetTraceId() == "":
		return slices.Index(table.GetUnordered(), true)
	}
	// The first release stored traces without that list. It gave words the addresses from 0, so the name at 0 tells.
	id := slices.Index(table.GetAddresses(), 0)
	if name, ok := entry(table.GetNames(), int64(id)); ok && strings.Trim(name[strings.LastIndex(name, ":")+1:], "+-0xX") != "" {
		return id
	}
	return -1
}

// Order returns the order of the blocks of an input that has passed CheckOrder.
func (in *Input) Order() *Order {
	given := in.lists.GetBlocks()
	if len(given.GetAddresses())+len(given.GetDevices()) == 0 {
		return &Order{Input: in}
	}
	own := *in
	o := &Order{Input: &own, table: instance.ShallowCopy(given), idAt: map[place]int64{}}
	own.lists = instance.ShallowCopy(in.lists)
	own.lists.Blocks = o.table
	// Lists may run on past the last id in use. Those that grow must have one length, and the others must end there.
	length := in.tableLength()
	t := o.table
	t.Names, t.Addresses, t.Devices = prefix(t.GetNames(), length), prefix(t.GetAddresses(), length), prefix(t.GetDevices(), length)
	t.Sizes, t.Disks = prefix(t.GetSizes(), length), prefix(t.GetDisks(), length)
	for id := int64(length) - 1; id >= 0; id-- {
		device, address := o.Place(id)
		o.idAt[place{device, address}] = id
	}
	for id := len(t.GetAddresses()); id < length; id++ {
		t.Addresses = append(t.Addresses, int64(id))
	}
	return o
}

func prefix[T any](list []T, length int) []T { return slices.Clip(list[:min(length, len(list))]) }

// Place returns where the block with the given id lies.
func (o *Order) Place(id int64) (device int32, address int64) {
	device, _ = entry(o.table.GetDevices(), id)
	if address, ok := entry(o.table.GetAddresses(), id); ok {
		return device, address
	}
	return device, id
}

// ID returns the id of the block at a place.
func (o *Order) ID(device int32, address int64) int64 {
	if o.idAt == nil {
		return address
	}
	id, known := o.idAt[place{device, address}]
	if known {
		return id
	}
	t, name := o.table, fmt.Sprint("unrequested:", address)
	id, t.Addresses = int64(len(t.GetAddresses())), append(t.Addresses, address)
	o.idAt[place{device, address}] = id
	if len(t.GetDevices()) > 0 {
		t.Devices, name = append(t.Devices, device), fmt.Sprintf("unrequested:%d:%d", device, address)
	}
	if len(t.GetNames()) > 0 {
		t.Names = append(t.Names, name)
	}
	return id
}

// After returns the id of the block that follows another on its device.
func (o *Order) After(id int64) (int64, bool) {
	device, address := o.Place(id)
	if address == math.MaxInt64 {
		return 0, false
	}
	return o.ID(device, address+1), true
}
