// Package instance handles the long lists of a request: it cuts them into messages that any gRPC peer accepts, joins them
// again and sizes them. All of that reads one table, so a new list needs its field in the .proto files and one line there.
package instance

import (
	"iter"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Detach returns an instance without its long lists, and a chunk that holds them. It copies no list, and leaves its
// argument as it was.
func Detach(in *pb.Instance) (*pb.Instance, *pb.RequestChunk) {
	lists := &pb.RequestChunk{}
	if in == nil {
		return nil, lists
	}
	head := ShallowCopy(in)
	from, to := head.ProtoReflect(), lists.ProtoReflect()
	for _, l := range table {
		name := l.root()
		if field := from.Descriptor().Fields().ByName(name); field != nil && from.Has(field) {
			to.Set(to.Descriptor().Fields().ByName(name), from.Get(field))
			from.Clear(field)
		}
	}
	return head, lists
}

// Lists returns the long lists of an instance as a chunk.
func Lists(in *pb.Instance) *pb.RequestChunk {
	_, lists := Detach(in)
	return lists
}

// ShallowCopy returns a message that shares the lists and submessages of another.
func ShallowCopy[M proto.Message](m M) M {
	from := m.ProtoReflect()
	to := from.New()
	for field, value := range from.Range {
		to.Set(field, value)
	}
	to.SetUnknown(from.GetUnknown())
	return to.Interface().(M)
}

// Split yields chunks of about 1 MiB at most that add up to the given one, with the schedule last.
func Split(whole *pb.RequestChunk) iter.Seq[*pb.RequestChunk] {
	var parts []*pb.RequestChunk
	if unknown := unknownFields(whole); proto.Size(unknown) > 0 {
		parts = append(parts, unknown) // So that the server refuses them, or understands them if it is newer.
	}
	for _, l := range table {
		parts = append(parts, l.split(whole)...)
	}
	return slices.Values(parts)
}

// unknownFields returns a chunk with only what this release does not know of another and of its tables.
func unknownFields(whole *pb.RequestChunk) *pb.RequestChunk {
	from, out := whole.ProtoReflect(), &pb.RequestChunk{}
	to := out.ProtoReflect()
	to.SetUnknown(from.GetUnknown())
	for field, value := range from.Range {
		if field.Message() != nil && field.Cardinality() != protoreflect.Repeated && len(value.Message().GetUnknown()) > 0 {
			to.Mutable(field).Message().SetUnknown(value.Message().GetUnknown())
		}
	}
	return out
}

// Append adds each list of a chunk to the same list of another.
func Append(to, from *pb.RequestChunk) {
	for _, l := range table {
		if l.length(from) > 0 {
			l.append(to, from)
		}
	}
}

// Memory returns about the bytes that a worker takes to keep a chunk's lists, with room for them to grow. It leaves out the
// lists that a worker turns into a compact form as they come.
func Memory(chunk *pb.RequestChunk) (bytes int64) {
	for _, l := range table {
		bytes += l.memory(chunk)
	}
	return bytes
}

// HasTrace reports whether a chunk holds anything that a stored trace would supply.
func HasTrace(chunk *pb.RequestChunk) bool { return first(chunk, ofTrace, ofWorkload) != "" }

// HasInstance reports whether a chunk holds a part of an instance.
func HasInstance(chunk *pb.RequestChunk) bool {
	return first(chunk, ofTrace, ofWorkload, ofSetting) != ""
}

// HasSchedule reports whether a chunk holds a part of a schedule.
func HasSchedule(chunk *pb.RequestChunk) bool { return first(chunk, ofSchedule) != "" }

// RealUnitsList names a list of a chunk that has a meaning in real units alone, or returns "".
func RealUnitsList(chunk *pb.RequestChunk) string { return first(chunk, ofWorkload) }

// BlockLists yields the path and the length of each list of a chunk's block table that is not empty.
func BlockLists(chunk *pb.RequestChunk) iter.Seq2[string, int] {
	return func(yield func(string, int) bool) {
		for _, l := range table {
			if length := l.length(chunk); l.root() == "blocks" && length > 0 && !yield(l.path, length) {
				return
			}
		}
	}
}

// first returns the path of a chunk's first list that is one of the given parts and is not empty.
func first(chunk *pb.RequestChunk, parts ...part) string {
	for _, l := range table {
		if slices.Contains(parts, l.part) && l.length(chunk) > 0 {
			return l.path
		}
	}
	return ""
}
