package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// JSON prints a message with its proto field names and with zero values shown.
func JSON(w io.Writer, m proto.Message) error {
	return writeJSON(w, m, func(out *bytes.Buffer, text []byte) error { return json.Indent(out, text, "", "  ") })
}

// JSONLine is JSON on one line.
func JSONLine(w io.Writer, m proto.Message) error { return writeJSON(w, m, json.Compact) }

// writeJSON lays the text out afresh, because protojson varies its own spacing on purpose.
func writeJSON(w io.Writer, m proto.Message, layOut func(*bytes.Buffer, []byte) error) error {
	text, err := protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(m)
	if err != nil {
		return err
	}
	var out bytes.Buffer
	if err := layOut(&out, text); err != nil {
		return err
	}
	_, err = fmt.Fprintln(w, &out)
	return err
}
