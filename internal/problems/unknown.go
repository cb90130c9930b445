package problems

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/ioplan/ioplan/solver"
)

// CheckFields refuses a message that has, at any depth, a field which this release does not know. To ignore it would be to
// solve another problem than the caller's.
func CheckFields(m proto.Message) error {
	return unknownError(walker{}.find(m.ProtoReflect()))
}

// CheckEnvelope is CheckFields for a message that wraps problems or chunks, which it leaves to be checked where they are read.
func CheckEnvelope(m proto.Message) error { return unknownError(ownUnknown(m.ProtoReflect())) }

// Understood reports whether this release knows every field and every enum value of a message, at any depth.
func Understood(m proto.Message) bool { return walker{enums: true}.find(m.ProtoReflect()) == "" }

func unknownError(path string) error {
	if path == "" {
		return nil
	}
	return solver.Invalid(path, "a field that this server does not know",
		"the server is older than the client, so upgrade it, or leave out what is new")
}

type walker struct {
	enums bool // Whether unknown enum values count too.
}

// find returns the path of the first unknown thing in a message, such as "instance.layout.#9", or "".
func (w walker) find(m protoreflect.Message) string { return w.findIn(m, w.inner(m.Descriptor())) }

func ownUnknown(m protoreflect.Message) string {
	if raw := m.GetUnknown(); len(raw) > 0 {
		number, _, _ := protowire.ConsumeTag(raw)
		return fmt.Sprintf("#%d", number)
	}
	return ""
}

// inner returns the fields in which something unknown could lie.
func (w walker) inner(d protoreflect.MessageDescriptor) (fields []protoreflect.FieldDescriptor) {
	for i := range d.Fields().Len() {
		field := d.Fields().Get(i)
		if value := valueOf(field); value.Message() != nil || w.enums && value.Enum() != nil {
			fields = append(fields, field)
		}
	}
	return fields
}

func valueOf(field protoreflect.FieldDescriptor) protoreflect.FieldDescriptor {
	if field.IsMap() {
		return field.MapValue()
	}
	return field
}

func (w walker) findIn(m protoreflect.Message, fields []protoreflect.FieldDescriptor) string {
	if path := ownUnknown(m); path != "" {
		return path
	}
	for _, field := range fields {
		if m.Has(field) {
			if path := w.findInField(field, m.Get(field)); path != "" {
				return string(field.Name()) + path
			}
		}
	}
	return ""
}

func (w walker) findInField(field protoreflect.FieldDescriptor, value protoreflect.Value) string {
	kind := valueOf(field)
	var fields []protoreflect.FieldDescriptor // Found once for a whole list, which may be a long schedule.
	if kind.Message() != nil {
		fields = w.inner(kind.Message())
	}
	look := func(v protoreflect.Value) string {
		if kind.Message() != nil {
			return w.findIn(v.Message(), fields)
		}
		if kind.Enum().Values().ByNumber(v.Enum()) == nil {
			return fmt.Sprint(v.Enum())
		}
		return ""
	}
	switch {
	case field.IsList():
		for i, list := 0, value.List(); i < list.Len(); i++ {
			if path := look(list.Get(i)); path != "" {
				return fmt.Sprintf("[%d].%s", i, path)
			}
		}
	case field.IsMap():
		for key, entry := range value.Map().Range {
			if path := look(entry); path != "" {
				return fmt.Sprintf("[%v].%s", key, path)
			}
		}
	default:
		if path := look(value); path != "" {
			return "." + path
		}
	}
	return ""
}
