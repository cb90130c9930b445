package flags

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// variableOf returns the environment variable that stands in for a flag.
func variableOf(flag string) string {
	return "IOPLAN_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// AddSettings gives a command flags that fall back on environment variables. A command calls it once.
// A flag counts as changed only if it is on the command line. No count may be negative.
func AddSettings(cmd *cobra.Command, define func(*pflag.FlagSet)) {
	settings := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError)
	settings.SortFlags = false
	define(settings)
	settings.VisitAll(func(flag *pflag.Flag) { flag.Usage += " [$" + variableOf(flag.Name) + "]" })
	cmd.Flags().AddFlagSet(settings)
	cmd.PersistentPreRunE = func(*cobra.Command, []string) (err error) {
		settings.VisitAll(func(flag *pflag.Flag) {
			variable := variableOf(flag.Name)
			if value := os.Getenv(variable); value != "" && !flag.Changed {
				if bad := flag.Value.Set(value); bad != nil {
					err = errors.Join(err, fmt.Errorf("%s is %q: %w", variable, value, bad))
				}
			}
			if n, notInt := settings.GetInt(flag.Name); notInt == nil && n < 0 {
				err = errors.Join(err, fmt.Errorf("--%s is %d; it must be at least 1, or 0 for the default", flag.Name, n))
			}
		})
		return err
	}
}
