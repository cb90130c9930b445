package record

import "github.com/ioplan/ioplan/solver/prefetch"

// Options say how to read a trace. The zero value detects the format and takes its defaults.
type Options struct {
	// Format overrides detection. It is the name of a format, or empty.
	Format string
	// BlockSize is in bytes. Zero means the format's default.
	BlockSize int64
	// Expand says whether a record stands for every block of its extent, or for its start alone.
	// Nil means the format's default, or true if BlockSize is set.
	Expand *bool
	// OffsetUnit and SizeUnit are the bytes in one unit of a record's start and of its size. Zero means the format's.
	OffsetUnit, SizeUnit int64
	// Operations picks the records that count.
	Operations Operations
	// Event picks the moment in an I/O's life that counts, in blktrace and blkparse.
	Event Event
	// Skip drops that many requests from the start, and First, unless zero, stops after that many more.
	// Both count after extents are expanded.
	First, Skip int64

	// Columns picks the columns of a table or the keys of JSON objects.
	Columns Columns
	// ReadOps lists the values of the operation column that mean a read. If it is set, all others mean a write.
	ReadOps []string
	// Delimiter separates columns: one punctuation mark, "tab", "space" (any run of blanks) or "none".
	// Empty means that it is detected.
	Delimiter string
	// StringIDs takes ids as text even if most of them are numbers.
	StringIDs bool

	// MaxRequests refuses a longer trace. Zero means prefetch.MaxRequests.
	MaxRequests int64
	// Reserve, if set, is called before memory grows by that many bytes. An error from it stops the read.
	Reserve func(bytes int64) error
	// OnProgress, if set, is called now and then with the number of requests so far.
	OnProgress func(requests int64)
}

// Columns names columns by their heading, in any letter case, or by their number from 1. An empty name means that the
// header decides, and "none" that there is no such column.
type Columns struct{ ID, Size, Op, Device string }

// Operations picks records by what they do. Discards and flushes never count.
type Operations int

// The choices of [Operations].
const (
	ReadsAndWrites Operations = iota
	ReadsOnly
	WritesOnly
)

// Event is a moment in the life of an I/O in the Linux block layer.
type Event int

// Verb says what happens to the I/O at that moment.
func (e Event) Verb() string { return [...]string{"queued", "issued", "completed"}[e] }

// The choices of [Event].
const (
	Queued Event = iota
	Issued
	Completed
)

// ChoosesColumns reports whether an option picks columns.
func (o *Options) ChoosesColumns() bool { return o.Columns != Columns{} || len(o.ReadOps) > 0 }

// RequestLimit returns the most requests that the trace may have.
func (o *Options) RequestLimit() int64 {
	if o.MaxRequests > 0 {
		return min(o.MaxRequests, prefetch.MaxRequests)
	}
	return prefetch.MaxRequests
}
