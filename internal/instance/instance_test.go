package instance

import (
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// fill sets every field of a message, at any depth, and gives each list the given length.
func fill(m protoreflect.Message, length int) {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		switch field := fields.Get(i); {
		case field.IsMap():
			for n := range length {
				m.Mutable(field).Map().Set(scalar(field.MapKey(), n).MapKey(), scalar(field.MapValue(), n))
			}
		case field.IsList() && field.Message() != nil:
			for range min(length, MaxFetches+1) {
				fill(m.Mutable(field).List().AppendMutable().Message(), 1)
			}
		case field.IsList():
			list := m.Mutable(field).List()
			for n := range length {
				list.Append(scalar(field, n))
			}
		case field.Message() != nil:
			fill(m.Mutable(field).Message(), length)
		default:
			m.Set(field, scalar(field, i))
		}
	}
}

func scalar(field protoreflect.FieldDescriptor, n int) protoreflect.Value {
	switch field.Kind() {
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(fmt.Sprintf("a name of some length %d", n))
	case protoreflect.EnumKind:
		return protoreflect.ValueOfEnum(1)
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(n%3 != 1)
	case protoreflect.Int32Kind, protoreflect.Sint32Kind:
		return protoreflect.ValueOfInt32(int32(-1 - n))
	case protoreflect.DoubleKind:
		return protoreflect.ValueOfFloat64(float64(-1 - n))
	}
	return protoreflect.ValueOfInt64(int64(-1 - n))
}

// overTheWire splits a chunk, and passes each part on as its receiver would decode it.
func overTheWire(t *testing.T, whole *pb.RequestChunk) *pb.RequestChunk {
	t.Helper()
	joined := &pb.RequestChunk{}
	for part := range Split(whole) {
		data, err := proto.Marshal(part)
		if err != nil || len(data) > 2<<20 {
			t.Fatalf("a chunk of %d bytes: %v", len(data), err)
		}
		if HasInstance(part) && HasSchedule(joined) {
			t.Error("a part of the instance follows the schedule")
		}
		got := &pb.RequestChunk{}
		if err := proto.Unmarshal(data, got); err != nil {
			t.Fatal(err)
		}
		Append(joined, got)
	}
	return joined
}

func TestEveryFieldOfAChunkSurvivesSplitting(t *testing.T) {
	whole := &pb.RequestChunk{}
	fill(whole.ProtoReflect(), MaxIDs+7)
	if !proto.Equal(overTheWire(t, whole), whole) {
		t.Error("a field of RequestChunk is missing from the table")
	}
}

func TestEveryFieldOfAnInstanceSurvivesChunking(t *testing.T) {
	in := &pb.Instance{}
	fill(in.ProtoReflect(), 3)
	before := proto.CloneOf(in)
	head, lists := Detach(in)
	if !proto.Equal(in, before) {
		t.Error("Detach changed its argument")
	}
	for field := range head.ProtoReflect().Range {
		if lists.ProtoReflect().Descriptor().Fields().ByName(field.Name()) != nil {
			t.Errorf("%s stays in the first message", field.Name())
		}
	}
	to := head.ProtoReflect()
	for field, value := range overTheWire(t, lists).ProtoReflect().Range {
		to.Set(to.Descriptor().Fields().ByName(field.Name()), value)
	}
	if !proto.Equal(head, in) {
		t.Errorf("sent %v, received %v", in, head)
	}
}

func TestUnknownFieldsAreNotDroppedInSplitting(t *testing.T) {
	unknown := protoreflect.RawFields{0xf8, 0x07, 1} // Field 127.
	whole := &pb.RequestChunk{Blocks: &pb.BlockTable{}}
	whole.ProtoReflect().SetUnknown(unknown)
	whole.GetBlocks().ProtoReflect().SetUnknown(unknown)
	if parts := slices.Collect(Split(whole)); len(parts) != 1 || !proto.Equal(parts[0], whole) {
		t.Errorf("got %v", parts)
	}
}
