package models

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/internal/units"
)

// flagKind is a way to read the text of a flag into a field of a request.
type flagKind[T any] struct {
	// name stands for the value in the help.
	name  string
	parse func(string) (T, error)
}

var (
	asCount    = flagKind[int64]{"N", units.ParseCount}
	asSize     = flagKind[int64]{"SIZE", units.ParseBytes}
	asBitRate  = flagKind[float64]{"RATE", units.ParseBitRate}
	asFraction = flagKind[float64]{"SHARE", units.ParseFraction}
	asSeconds  = flagKind[float64]{"TIME", units.ParseSeconds}
	asNumber   = flagKind[float64]{"X", func(text string) (float64, error) {
		x, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil {
			return 0, fmt.Errorf("%q is not a number; write it like 4 or 1.5", text)
		}
		return x, nil
	}}
	asSmallCount = flagKind[int32]{"N", func(text string) (int32, error) {
		n, err := units.ParseCount(text)
		if n > math.MaxInt32 {
			return 0, fmt.Errorf("%q is too large; it must be at most %s", text, units.FormatCount(math.MaxInt32))
		}
		return int32(n), err
	}}
	asPercent = flagKind[int64]{"PERCENT", func(text string) (int64, error) {
		n, err := units.ParseCount(strings.TrimSuffix(strings.TrimSpace(text), "%"))
		if err != nil {
			return 0, fmt.Errorf("%q is not a whole percentage; write it like 90 or 90%%", text)
		}
		return n, nil
	}}
	asMillis = flagKind[float64]{"TIME", func(text string) (float64, error) {
		seconds, err := units.ParseSeconds(text)
		return 1000 * seconds, err
	}}
	asDuration = flagKind[*durationpb.Duration]{"TIME", func(text string) (*durationpb.Duration, error) {
		d, err := units.ParseDuration(text)
		return durationpb.New(d), err
	}}
)

// asOptional reads into a field that stays unset unless the flag is given.
func asOptional[T any](kind flagKind[T]) flagKind[*T] {
	return flagKind[*T]{kind.name, func(text string) (*T, error) {
		value, err := kind.parse(text)
		return &value, err
	}}
}

// required, given as a flag's default, makes the flag compulsory.
const required = "required"

// flag adds a flag that sets a field. The preset is for the help alone: it shows what the service does without the flag.
func (k flagKind[T]) flag(cmd *cobra.Command, field *T, name, preset, usage string) {
	addFieldFlag(cmd, name, usage, fieldValue{k.name, preset, func(text string) (err error) {
		*field, err = k.parse(text)
		return err
	}})
}

// listFlag adds a flag that appends values, separated by commas, to a field.
func (k flagKind[T]) listFlag(cmd *cobra.Command, field *[]T, name, preset, usage string) {
	addFieldFlag(cmd, name, usage, fieldValue{k.name + ",...", preset, func(text string) error {
		for item := range strings.SplitSeq(text, ",") {
			value, err := k.parse(item)
			if err != nil {
				return err
			}
			*field = append(*field, value)
		}
		return nil
	}})
}

func addFieldFlag(cmd *cobra.Command, name, usage string, value fieldValue) {
	compulsory := value.preset == required
	if compulsory {
		value.preset, usage = "", usage+" (required)"
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().Var(value, name, usage)
	if compulsory {
		requireFlag(cmd, name)
	}
}

// requireFlag makes a flag that the command already has compulsory.
func requireFlag(cmd *cobra.Command, name string) { _ = cmd.MarkFlagRequired(name) }

type fieldValue struct {
	kind, preset string
	set          func(string) error
}

func (v fieldValue) Type() string          { return v.kind }
func (v fieldValue) String() string        { return v.preset }
func (v fieldValue) Set(text string) error { return v.set(text) }
