package render

import (
	"fmt"
	"io"
	"strconv"
	"strings"
)

// Notes prints how the input was understood, and the service's warnings.
func Notes(w io.Writer, notes, warnings []string) {
	for _, note := range notes {
		fmt.Fprintln(w, "Note:", note)
	}
	for _, warning := range warnings {
		fmt.Fprintf(w, "Warning: %s.\n", warning)
	}
}

// Printable quotes another user's text if it holds anything that a terminal would act on.
func Printable(text string) string {
	if strings.IndexFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) >= 0 {
		return strconv.Quote(text)
	}
	return text
}
