// Package trace reads block traces in the formats that tracing tools and cache simulators write.
//
// It detects the format and runs its decoder. The packages below it import only those that follow them here:
//
//	format  one file a format, and the table of them all
//	table   delimiters, headers, columns and JSON fields (package jsonscan cuts the JSON)
//	stream  bytes and lines after decompression (package unpack), within limits
//	record  what a decoder yields, and how records become requests or steps
//
// Nothing is sought or read twice, and no goroutine outlives the call of [Read].
package trace

import (
	"github.com/ioplan/ioplan/internal/trace/format"
	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
)

// What callers give and get. The packages that define these types describe them.
type (
	Input      = stream.Input
	Options    = record.Options
	Columns    = record.Columns
	Operations = record.Operations
	Event      = record.Event
	Trace      = record.Trace
	Info       = record.Info
	Steps      = record.Steps
)

// The choices of [Operations].
const (
	ReadsAndWrites = record.ReadsAndWrites
	ReadsOnly      = record.ReadsOnly
	WritesOnly     = record.WritesOnly
)

// The choices of [Event].
const (
	Queued    = record.Queued
	Issued    = record.Issued
	Completed = record.Completed
)

// Formats returns the names that [Options.Format] accepts.
func Formats() []string { return format.Names() }

// Title describes the format with a name from [Formats].
func Title(name string) string { return format.Named(name).Title }
