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
	return unknownError(walker{unknown: true}.find(m.ProtoReflect()))
}

// CheckEnvelope is CheckFields for a message that wraps problems or chunks, which it leaves to be checked where they are read.
func CheckEnvelope(m proto.Message) error { return unknownError(ownUnknown(m.ProtoReflect())) }

// Understood reports whether this release knows every field and every enum value of a message, at any depth.
func Understood(m proto.Message) bool {
	return walker{unknown: true, badValue: func(enum protoreflect.EnumDescriptor, value protoreflect.EnumNumber) bool {
		return enum.Values().ByNumber(value) == nil
	}}.find(m.ProtoReflect()) == ""
}

func unknownError(path string) error {
	if path == "" {
		return nil
	}
	return TooNew(path)
}

// TooNew is the refusal of a request for the field with the given path.
func TooNew(path string) error {
	return solver.Invalid(path, "something that this server does not know",
		"the server is older than the client, so upgrade it, or leave out what is new")
}

// walker looks through a message for the things that its fields select.
type walker struct {
	unknown  bool // Fields that this release lacks.
	badField func(protoreflect.FieldDescriptor) bool
	badValue func(protoreflect.EnumDescriptor, protoreflect.EnumNumber) bool
}

func (w walker) isBad(field protoreflect.FieldDescriptor) bool {
	return w.badField != nil && w.badField(field)
}

// find returns the path of the first such thing in a message, such as "instance.layout.#9", or "".
func (w walker) find(m protoreflect.Message) string { return w.findIn(m, w.inner(m.Descriptor())) }

func ownUnknown(m protoreflect.Message) string {
	if raw := m.GetUnknown(); len(raw) > 0 {
		number, _, _ := protowire.ConsumeTag(raw)
		return fmt.Sprintf("#%d", number)
	}
	return ""
}

// inner returns the fields in which such a thing could lie.
func (w walker) inner(d protoreflect.MessageDescriptor) (fields []protoreflect.FieldDescriptor) {
	for i := range d.Fields().Len() {
		field := d.Fields().Get(i)
		if value := valueOf(field); w.isBad(field) || value.Message() != nil || w.badValue != nil && value.Enum() != nil {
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
	if path := ownUnknown(m); w.unknown && path != "" {
		return path
	}
	for _, field := range fields {
		if !m.Has(field) {
			continue
		}
		if w.isBad(field) {
			return string(field.Name())
		}
		if path := w.findInField(field, m.Get(field)); path != "" {
			return string(field.Name()) + path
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
		if w.badValue(kind.Enum(), v.Enum()) {
			return valueName(kind.Enum(), v.Enum())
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

func valueName(enum protoreflect.EnumDescriptor, number protoreflect.EnumNumber) string {
	if value := enum.Values().ByNumber(number); value != nil {
		return string(value.Name())
	}
	return fmt.Sprint(number)
}
