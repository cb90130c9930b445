// Package flags holds the kinds of flag that the commands share, and the ways in which all of them read their input.
package flags

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver"
)

// ByteSize is a flag such as 4KiB.
type ByteSize int64

func (b *ByteSize) Type() string { return "SIZE" }

func (b *ByteSize) String() string {
	if *b == 0 {
		return ""
	}
	return units.FormatBytes(int64(*b))
}

func (b *ByteSize) Set(text string) error {
	n, err := units.ParseBytes(text)
	*b = ByteSize(n)
	return err
}

// enumValue is a flag that takes the names of a protobuf enum.
type enumValue[E names.Enum] struct{ value *E }

func (e enumValue[E]) Type() string { return "NAME" }

func (e enumValue[E]) String() string {
	if *e.value == 0 {
		return ""
	}
	return names.Of(*e.value)
}

func (e enumValue[E]) Set(text string) (err error) {
	*e.value, err = names.Parse[E](text)
	return err
}

// Enum adds a flag for an enum, with shell completion.
func Enum[E names.Enum](cmd *cobra.Command, value *E, name, usage string) {
	cmd.Flags().Var(enumValue[E]{value}, name, usage)
	Complete(cmd, name, names.All[E]())
}

// Complete has the shell offer the given words for a flag that the command already has.
func Complete(cmd *cobra.Command, name string, words []string) {
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

// WholeNumber is a flag such as 100000, 100k or 1.5M.
type WholeNumber int64

func (n *WholeNumber) Type() string { return "N" }

func (n *WholeNumber) String() string { return strconv.FormatInt(int64(*n), 10) }

func (n *WholeNumber) Set(text string) error {
	value, err := strconv.ParseInt(text, 10, 64) // A negative one is refused later, by the name of its field.
	if err != nil {
		value, err = units.ParseCount(text)
	}
	*n = WholeNumber(value)
	return err
}

// RefuseZero catches a 0 given to a flag whose field would take it for unset.
func RefuseZero(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flags().Lookup(name); flag.Changed && strings.Trim(flag.Value.String(), "0") == "" {
			return solver.Invalid("--"+name, 0, "it must be at least 1, or left out")
		}
	}
	return nil
}
