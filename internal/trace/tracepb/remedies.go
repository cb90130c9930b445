package tracepb

import (
	"errors"
	"regexp"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
)

// oddFields gives the fields of the flags that are not spelled as a field of ReadOptions is.
var oddFields = map[string]string{
	"--time-unit":    "ReadOptions.time_unit_ns",
	"--service-time": "Instance.service_time_ns",
	"--cache":        "Instance.cache_bytes",
	"--disks":        "Instance.disk_count",
	"--fetch-time":   "Instance.fetch_time",
	"--bandwidth":    "Disk.bandwidth",
	"--overhead":     "Disk.overhead_ns",
	"--latency":      "Disk.latency_ns",
}

// Both patterns also match quoted text, which is the user's and stays as it is.
var (
	flagName  = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|--[a-z]+(?:-[a-z]+)*`)
	fieldName = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\b(?:ReadOptions|Instance|Disk)\.[a-z_]*[a-z]`)
)

// InFields rewords an error of a reader or of [CheckInstance] for a caller of the API, who has fields and no flags.
func InFields(err error) error {
	if bad, ok := errors.AsType[*solver.InputError](err); ok {
		return &solver.InputError{Field: bad.Field, Value: bad.Value, Remedy: flagName.ReplaceAllStringFunc(bad.Remedy, fieldOfFlag)}
	}
	if past, ok := errors.AsType[*solver.LimitError](err); ok {
		reworded := *past
		reworded.Remedy = flagName.ReplaceAllStringFunc(past.Remedy, fieldOfFlag)
		return &reworded
	}
	return err
}

func fieldOfFlag(flag string) string {
	if field, ok := oddFields[flag]; ok {
		return field
	}
	name := strings.ReplaceAll(strings.TrimPrefix(flag, "--"), "-", "_")
	if (*pb.ReadOptions)(nil).ProtoReflect().Descriptor().Fields().ByName(protoreflect.Name(name)) == nil {
		return flag
	}
	return "ReadOptions." + name
}

// InFlags undoes [InFields] in the text of an error, for the command line.
func InFlags(message string) string {
	return fieldName.ReplaceAllStringFunc(message, func(field string) string {
		for flag, odd := range oddFields {
			if odd == field {
				return flag
			}
		}
		if name, ok := strings.CutPrefix(field, "ReadOptions."); ok {
			return "--" + strings.ReplaceAll(name, "_", "-")
		}
		return field
	})
}
