package record

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver"
)

// Fault is an error in a record, before it is known where the record lies.
type Fault struct {
	Part     string // Such as "column 3". Empty means the whole record.
	Value    string
	Expected string
}

func (f *Fault) Error() string { return f.Value + "; expected " + f.Expected }

// BadValue returns a fault. What is expected is a format string for args, and should end with the flag that helps.
func BadValue(part string, value []byte, expected string, args ...any) error {
	return &Fault{Part: part, Value: Quote(value), Expected: fmt.Sprintf(expected, args...)}
}

// tooMany is the error of a record that takes the trace past a limit on its requests, steps or blocks.
type tooMany struct {
	what        string
	size, limit int64
}

func (*tooMany) Error() string { return "too many requests" }

// Locate turns an error in the record at a place into one that a caller can act on. Other errors pass unchanged.
func Locate(err error, place string) error {
	if f, ok := errors.AsType[*Fault](err); ok {
		if f.Part != "" {
			place += ", " + f.Part
		}
		return solver.Invalid(place, f.Value, "expected %s", f.Expected)
	}
	if t, ok := errors.AsType[*tooMany](err); ok {
		return &solver.LimitError{
			What: "the number of " + t.what + " at " + place, Size: t.size, Limit: t.limit,
			Remedy: "read a part with --first, or take larger blocks with --block-size",
		}
	}
	return err
}

// Quote shows a user's text safely and briefly.
func Quote(value []byte) string {
	const most = 80
	switch {
	case len(value) == 0:
		return "empty"
	case len(value) > most:
		return strconv.Quote(string(value[:most])) + "..."
	}
	return strconv.Quote(string(value))
}

// Count writes a number of things, such as "1 read" or "46,974 reads".
func Count(n int64, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return units.FormatCount(n) + " " + thing
}

// List joins items as a sentence does.
func List(items []string, conjunction string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " " + conjunction + " " + items[len(items)-1]
}
