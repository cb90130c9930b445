package flags

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const (
	headingAnnotation = "heading"
	// everyday is the heading of the flags that have no other. It comes first.
	everyday = "Flags"
)

// Under puts the flags that define adds to a command under a heading in its help, unless they have one already.
// Flags with no heading come first, and the headings follow in the order in which their flags were defined.
func Under(cmd *cobra.Command, heading string, define func()) {
	defer Start(cmd, heading)()
	define()
}

// Start is Under for the flags that are added until end is called.
func Start(cmd *cobra.Command, heading string) (end func()) {
	isNew := watch(cmd)
	return func() {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if isNew(flag) && flag.Annotations[headingAnnotation] == nil {
				Heading(cmd, heading, flag.Name)
			}
		})
	}
}

// Heading moves flags that the command already has under a heading in its help.
func Heading(cmd *cobra.Command, heading string, names ...string) {
	for _, name := range names {
		if err := cmd.Flags().SetAnnotation(name, headingAnnotation, []string{heading}); err != nil {
			panic(err) // A mistake in the table of commands, which any run shows.
		}
	}
}

// Everyday moves flags that the command already has to the top of its help.
func Everyday(cmd *cobra.Command, names ...string) { Heading(cmd, everyday, names...) }

// ShowHeadings has the help of a command, and of all below it, list the flags under their headings.
func ShowHeadings(root *cobra.Command) {
	cobra.AddTemplateFunc("flagsByHeading", usageByHeading)
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(), "Flags:\n{{.LocalFlags.FlagUsages | trimTrailingWhitespaces}}", "{{flagsByHeading .}}", 1))
}

func usageByHeading(cmd *cobra.Command) string {
	headings, sets := []string{everyday}, map[string]*pflag.FlagSet{}
	cmd.Flags().SortFlags = false
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		heading := append(flag.Annotations[headingAnnotation], everyday)[0]
		if sets[heading] == nil {
			sets[heading] = &pflag.FlagSet{}
		}
		if !slices.Contains(headings, heading) {
			headings = append(headings, heading)
		}
		sets[heading].AddFlag(flag)
	})
	var sections []string
	for _, heading := range headings {
		if set := sets[heading]; set != nil && set.HasAvailableFlags() {
			sections = append(sections, heading+":\n"+strings.TrimRight(set.FlagUsages(), " \n"))
		}
	}
	return strings.Join(sections, "\n\n")
}

// Hide keeps the flags under a heading out of the command's help.
func Hide(cmd *cobra.Command, heading string) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		flag.Hidden = flag.Hidden || slices.Contains(flag.Annotations[headingAnnotation], heading)
	})
}

// Added returns the names of the flags that define adds to a command.
func Added(cmd *cobra.Command, define func()) (names []string) {
	isNew := watch(cmd)
	define()
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if isNew(flag) {
			names = append(names, flag.Name)
		}
	})
	return names
}

// watch returns a function that tells the flags that are added from now on.
func watch(cmd *cobra.Command) (isNew func(*pflag.Flag) bool) {
	before := map[*pflag.Flag]bool{}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { before[flag] = true })
	return func(flag *pflag.Flag) bool { return !before[flag] }
}
