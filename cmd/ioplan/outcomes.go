package main

import (
	"encoding/csv"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/internal/present/csvtext"
	"github.com/ioplan/ioplan/internal/problems"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// outcome is how one problem of a batch ended.
type outcome struct {
	name, job string
	answer    *pb.Answer
	failure   *pb.Failure
}

// finishOutcomes prints the CSV if it is wanted, and fails if any problem did.
func finishOutcomes(cmd *cobra.Command, outcomes []outcome, asCSV bool) error {
	if asCSV {
		if err := writeOutcomes(cmd.OutOrStdout(), outcomes); err != nil {
			return err
		}
	}
	failed := 0
	for _, o := range outcomes {
		if o.failure != nil {
			failed++
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d problems failed", failed, len(outcomes))
	}
	return nil
}

// writeOutcomes writes a row for each problem, with a column for each plain field that any of the answers has.
func writeOutcomes(w io.Writer, outcomes []outcome) error {
	header := []string{"name", "job", "status", "error"}
	var rows []map[string]string
	for _, o := range outcomes {
		row := map[string]string{"name": csvtext.Protect(o.name), "job": o.job, "status": "OK", "error": csvtext.Protect(o.failure.GetMessage())}
		if o.failure != nil {
			row["status"] = o.failure.GetCode()
		}
		if response := problems.Response(o.answer); response != nil {
			m := response.ProtoReflect()
			for i := range m.Descriptor().Fields().Len() {
				field := m.Descriptor().Fields().Get(i)
				if text, plain := cellText(m, field); plain {
					if !slices.Contains(header, field.TextName()) {
						header = append(header, field.TextName())
					}
					row[field.TextName()] = text
				}
			}
		}
		rows = append(rows, row)
	}
	lines := [][]string{header}
	for _, row := range rows {
		var line []string
		for _, column := range header {
			line = append(line, row[column])
		}
		lines = append(lines, line)
	}
	return csv.NewWriter(w).WriteAll(lines)
}

// cellText returns a field as text, and false if it is a list or has parts. A duration is given in seconds.
func cellText(m protoreflect.Message, field protoreflect.FieldDescriptor) (string, bool) {
	value := m.Get(field)
	switch {
	case field.Cardinality() == protoreflect.Repeated, field.Message() != nil && field.Message().FullName() != "google.protobuf.Duration":
		return "", false
	case field.HasPresence() && !m.Has(field):
		return "", true
	case field.Message() != nil:
		return fmt.Sprint(value.Message().Interface().(*durationpb.Duration).AsDuration().Seconds()), true
	case field.Enum() != nil && field.Enum().Values().ByNumber(value.Enum()) != nil:
		return string(field.Enum().Values().ByNumber(value.Enum()).Name()), true
	case field.Kind() == protoreflect.StringKind:
		return csvtext.Protect(value.String()), true
	}
	return value.String(), true
}
