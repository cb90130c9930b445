package flags

import (
	"github.com/spf13/cobra"
)

// JSON adds --json to a command.
func JSON(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "json", false, "print the response as protobuf JSON")
}

// CSV adds --csv to a command that has --json.
func CSV(cmd *cobra.Command, value *bool) {
	cmd.Flags().BoolVar(value, "csv", false, "print CSV")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
}

// Label adds --label to a command.
func Label(cmd *cobra.Command, labels *map[string]string, usage string) {
	cmd.Flags().StringToStringVar(labels, "label", nil, usage+", as `KEY=VALUE`; may be repeated")
	cmd.Flags().Lookup("label").DefValue = ""
}
