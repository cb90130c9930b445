// Package csvtext keeps users' text from being run as a formula when a spreadsheet opens a CSV file.
package csvtext

import "strings"

// Protect puts an apostrophe before a text that a spreadsheet would evaluate, or that begins with one. A text with a blank
// at either end goes between two, since readers trim cells. A negative integer stays as it is.
func Protect(text string) string {
	switch {
	case text == "", len(text) > 1 && text[0] == '-' && strings.Trim(text[1:], "0123456789") == "":
		return text
	case strings.TrimSpace(text) != text, strings.ContainsRune("=+-@'", rune(text[0])) && strings.HasSuffix(text, "'"):
		return "'" + text + "'"
	case strings.ContainsRune("=+-@'", rune(text[0])):
		return "'" + text
	}
	return text
}

// Restore undoes Protect.
func Restore(cell string) string {
	if text, protected := strings.CutPrefix(cell, "'"); protected {
		return strings.TrimSuffix(text, "'")
	}
	return cell
}
