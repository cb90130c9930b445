package flags

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ioplan/ioplan/internal/units"
)

// ReadAlike makes all the commands below one read their input alike. A mistyped subcommand is an error, integers are decimal
// (pflag takes 010 for 8) and may be written 100k, and durations take the units that people type.
func ReadAlike(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.HasSubCommands() && !cmd.Runnable() {
			cmd.Args, cmd.RunE = cobra.NoArgs, func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			switch flag.Value.Type() {
			case "int", "int32", "int64", "uint64", "int32Slice", "int64Slice":
				wrapFlag(flag, plainIntegers)
			case "duration":
				wrapFlag(flag, plainDuration)
			}
		})
		ReadAlike(cmd)
	}
}

// rewritten is a flag whose text is put in the form that pflag reads.
type rewritten struct {
	pflag.Value
	rewrite func(string) (string, error)
}

func wrapFlag(flag *pflag.Flag, rewrite func(string) (string, error)) {
	if flag.DefValue == "0s" || flag.DefValue == "[]" { // pflag hides these defaults only for its own types.
		flag.DefValue = ""
	}
	flag.Value = rewritten{flag.Value, rewrite}
}

func (r rewritten) Set(text string) error {
	plain, err := r.rewrite(text)
	if err == nil && r.Value.Set(plain) != nil {
		err = fmt.Errorf("it must be one %s, in range", r.Type())
	}
	return err
}

func plainIntegers(text string) (string, error) {
	items := strings.Split(text, ",")
	for i, item := range items {
		if _, err := strconv.ParseUint(item, 10, 64); err == nil && !strings.HasPrefix(item, "0") {
			continue
		}
		n, err := strconv.ParseInt(strings.TrimSpace(item), 10, 64)
		if err != nil {
			if n, err = units.ParseCount(item); err != nil {
				return "", err
			}
		}
		items[i] = strconv.FormatInt(n, 10)
	}
	return strings.Join(items, ","), nil
}

func plainDuration(text string) (string, error) {
	rest, negative := strings.CutPrefix(text, "-") // A negative one is refused later, by the name of its field.
	d, err := units.ParseDuration(rest)
	if negative {
		d = -d
	}
	return d.String(), err
}
