package record

import (
	"context"
	"errors"
	"math"
)

// tickInterval is the number of requests between looks at the context and reports of progress.
const tickInterval = 1 << 16

// ErrEnough unwinds a decoder once Options.First requests are in.
var ErrEnough = errors.New("enough requests")

// Builder turns records into a trace.
type Builder struct {
	ctx     context.Context // A builder lives for one call of Read.
	Options Options

	Name     string // What errors call the trace.
	Title    string // What they call its format.
	geometry geometry
	counts   [Other + 1]bool // Which operations count.

	memory memory
	blocks blockTable
	log    requestLog

	requests, nextTick int64
	most               int64 // The requests that may be kept: Options.First, or the limit.
	skip               int64 // The requests still to be skipped.
	ops                [Other + 1]int64
	otherEvents        int64
	info               Info
}

// NewBuilder returns a builder for one read.
func NewBuilder(ctx context.Context, opts Options) *Builder {
	b := &Builder{ctx: ctx, Options: opts, skip: opts.Skip, most: opts.RequestLimit(), nextTick: tickInterval}
	if opts.First > 0 {
		b.most = min(b.most, opts.First)
	}
	b.memory.reserve = opts.Reserve
	b.blocks.memory, b.log.memory = &b.memory, &b.memory
	b.counts[Unstated] = opts.Operations != WritesOnly
	b.counts[Read] = opts.Operations != WritesOnly
	b.counts[Write] = opts.Operations != ReadsOnly
	return b
}

// Begin is called by a decoder before its first record.
func (b *Builder) Begin(u Units) (err error) {
	b.geometry, err = newGeometry(u, &b.Options)
	return err
}

// Pass counts a record that is no I/O, such as the opening of a file.
func (b *Builder) Pass() { b.info.Records++ }

// Add takes a record that is an I/O.
func (b *Builder) Add(r *Record) error {
	b.info.Records++
	return b.Request(r)
}

// Request is add for a record that has been counted.
func (b *Builder) Request(r *Record) error {
	b.ops[r.Op]++
	if !b.counts[r.Op] {
		return nil
	}
	n := uint64(1)
	if !b.geometry.asWritten {
		var err error
		if n, err = b.geometry.blocks(r); err != nil {
			return err
		}
	}
	if b.skip > 0 {
		skipped := min(n, uint64(b.skip))
		b.skip -= int64(skipped)
		r.ID.advance(skipped)
		n -= skipped
	}
	if room := uint64(b.most - b.requests); n > room {
		if b.most != b.Options.First {
			return &tooMany{size: int64(min(n, math.MaxInt64-uint64(b.requests))) + b.requests, limit: b.most}
		}
		n = room
	}
	if n == 0 {
		return nil
	}
	return b.keep(r.Device, &r.ID, int64(n))
}

// keep appends requests for n consecutive blocks.
func (b *Builder) keep(deviceName []byte, id *ID, n int64) error {
	// An extent that cannot fit is refused here, before any of it is expanded.
	if err := b.memory.take(4 * n); err != nil {
		return err
	}
	if err := b.memory.ensure(bytesPerBlock * (n - int64(b.blocks.count))); err != nil {
		return err
	}
	d, err := b.blocks.device(deviceName)
	if err != nil {
		return err
	}
	for ; n > 0; n-- {
		block, err := b.blocks.number(d, id)
		if err != nil {
			return err
		}
		if !b.log.extend(block) {
			if err := b.log.start(block); err != nil {
				return err
			}
		}
		id.advance(1)
		if b.requests++; b.requests == b.nextTick {
			if err := b.tick(); err != nil {
				return err
			}
		}
	}
	if b.requests == b.Options.First {
		return ErrEnough
	}
	return nil
}

func (b *Builder) tick() error {
	b.nextTick += tickInterval
	if b.Options.OnProgress != nil {
		b.Options.OnProgress(b.requests)
	}
	return b.ctx.Err()
}

// Finish returns the trace, with an error if it has no request.
func (b *Builder) Finish() (*Trace, error) {
	if b.requests == 0 {
		return nil, b.explainEmpty()
	}
	t := &Trace{}
	if err := b.blocks.describe(t); err != nil {
		return nil, err
	}
	t.Requests = b.log.expand(b.requests)
	t.Info = b.summary(t)
	return t, nil
}

// PassEvent counts a record of another moment in an I/O's life than the chosen one.
func (b *Builder) PassEvent() { b.Pass(); b.otherEvents++ }

// Progress returns the numbers of records and of requests so far, skipped requests included.
func (b *Builder) Progress() (records, requests int64) {
	return b.info.Records, b.requests + b.Options.Skip - b.skip
}

// Err returns the error of the read's context.
func (b *Builder) Err() error { return b.ctx.Err() }

// Reserve accounts for memory that a decoder is about to take.
func (b *Builder) Reserve(bytes int64) error { return b.memory.take(bytes) }

// Expands reports whether records stand for all the blocks of their extents. It holds once Begin has been called.
func (b *Builder) Expands() bool { return b.geometry.expand }
