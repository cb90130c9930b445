package trace

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ioplan/ioplan/internal/trace/format"
	"github.com/ioplan/ioplan/internal/trace/record"
	"github.com/ioplan/ioplan/internal/trace/stream"
	"github.com/ioplan/ioplan/internal/trace/table"
	"github.com/ioplan/ioplan/solver"
)

// maxInputs bounds the number of per-CPU files.
const maxInputs = 4096

// Read decodes a trace. Several inputs must be the per-CPU files of blktrace, which are merged by time.
//
// Bad content gives a [*solver.InputError], and a trace past a limit a [*solver.LimitError]. Errors of the inputs,
// of the context and of [Options.Reserve] are passed on.
func Read(ctx context.Context, inputs []stream.Input, opts record.Options) (*record.Trace, error) {
	if err := CheckOptions(&opts); err != nil {
		return nil, err
	}
	if len(inputs) == 0 || len(inputs) > maxInputs {
		return nil, solver.Invalid("the number of trace files", len(inputs), "it must be from 1 to %d", maxInputs)
	}
	b := record.NewBuilder(ctx, opts)
	var streams []*stream.Stream
	for _, in := range inputs {
		s, err := stream.Open(in, b)
		if err != nil {
			return nil, err
		}
		if len(s.Head) > 0 { // An idle CPU leaves an empty file.
			streams = append(streams, s)
		}
	}
	if len(streams) == 0 {
		return nil, solver.Invalid(stream.DisplayName(inputs[0]), "empty", "a trace needs at least one request")
	}
	if err := streams[0].Overlap(); err != nil {
		return nil, err
	}
	defer streams[0].Close()
	b.Name = streams[0].Name
	if len(streams) > 1 {
		b.Name = fmt.Sprintf("%s with %s", b.Name, record.Count(int64(len(streams)-1), "more file"))
	}
	r := reading{b: b, format: format.Named(opts.Format)}
	if err := r.decode(streams, len(inputs) > 1); err != nil && !errors.Is(err, record.ErrEnough) {
		return nil, err
	}
	t, err := b.Finish()
	if err != nil {
		return nil, err
	}
	t.Info.Format, t.Info.Compression = r.format.Name, streams[0].Compression
	if r.format != format.IDs && r.format != format.Workload { // Those can be read in only one way.
		t.Info.Notes = slices.Concat(r.explainFormat(t.Info.Compression), b.Treatment(), t.Info.Notes)
	}
	return t, nil
}

// reading is the state of one call of Read.
type reading struct {
	b      *record.Builder
	format *format.Format // Nil until it is known.
	byName bool           // Whether the file's name chose it.
}

func (r *reading) decode(streams []*stream.Stream, several bool) (err error) {
	s := streams[0]
	if several {
		for _, s := range streams {
			if format.Blktrace.Fits(s.Head) != stream.FitsWell || r.format != nil && r.format != format.Blktrace {
				return solver.Invalid(s.Name, "not read as binary blktrace",
					"only its per-CPU files can be merged, so give one file, or join the parts and pipe them in")
			}
		}
	}
	if r.format == nil {
		if err := refuseForeign(s); err != nil {
			return err
		}
	}
	if r.format == nil && (!isText(s.Head) || format.NPY.Fits(s.Head) == stream.FitsWell) {
		if r.format, err = r.detectBinary(s); err != nil {
			return err
		}
	}
	if r.format == nil || r.format.DecodeBinary == nil {
		return r.decodeText(s)
	}
	if r.b.Options.ChoosesColumns() && !r.format.FreeColumns {
		return solver.Invalid(s.Name, r.format.Title, "it has no columns to choose, so leave out the column options")
	}
	if err := r.begin(); err != nil {
		return err
	}
	return r.format.DecodeBinary(r.b, streams)
}

func (r *reading) decodeText(s *stream.Stream) error {
	text, err := stream.NewLines(r.b, s)
	if err != nil {
		return err
	}
	defer func() { text.Counts.Total = text.Number }()
	if r.format == nil {
		r.format = detectSignature(text, &r.b.Options)
	}
	if r.format == nil || r.format.DecodeText == nil {
		return r.decodeTable(text)
	}
	if err := r.begin(); err != nil {
		return err
	}
	return r.format.DecodeText(r.b, text)
}

func (r *reading) decodeTable(text *stream.Lines) (err error) {
	r.b.Heed("--delimiter", "--header", "--hex-ids")
	s := table.NewSample(text, &r.b.Options, r.format == format.IDs && r.b.Options.StringIDs)
	if len(s.Rows) == 0 {
		return solver.Invalid(r.b.Name, "a table without records", "a trace needs at least one request")
	}
	if r.format == nil {
		if r.format, err = r.detectTable(s); err != nil {
			return err
		}
	}
	r.b.Title = r.format.Title
	return r.format.DecodeTable(r.b, text, s)
}

// begin tells the builder of the format.
func (r *reading) begin() error {
	r.b.Title = r.format.Title
	if r.format.OwnUnits {
		return nil
	}
	return r.b.Begin(r.format.Units)
}
