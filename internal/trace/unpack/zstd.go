package unpack

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"
)

func openZstd(r *bufio.Reader, s *source) (io.Reader, error) {
	g := &zstdGuard{framing: framing{r: r}, source: s}
	g.next = g.frame
	// With a concurrency of 1 the decoder starts no goroutine, so it needs no closing.
	return zstd.NewReader(g, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(MaxWindow))
}

// zstdGuard follows the frames of a zstd file, to reserve the window of each before the decoder takes it.
type zstdGuard struct {
	framing
	source    *source
	checkSize int
}

var errZstdDictionary = errors.New("it needs a dictionary")

func (g *zstdGuard) frame() error {
	head, err := g.r.Peek(zstd.HeaderMaxSize)
	if len(head) == 0 {
		return err
	}
	var h zstd.Header
	switch err := h.Decode(head); {
	case errors.Is(err, zstd.ErrMagicMismatch):
		return errTrailingData
	case err != nil:
		return unexpected(err)
	case h.Skippable:
		g.left = h.HeaderSize + int(h.SkippableSize)
		return nil
	case h.DictionaryID != 0:
		return unsupported{errZstdDictionary}
	case h.SingleSegment:
		h.WindowSize = h.FrameContentSize
	}
	if g.left, g.next, g.checkSize = h.HeaderSize, g.block, 0; h.HasCheckSum {
		g.checkSize = 4
	}
	return g.source.keepWindow(int64(min(h.WindowSize, 1<<62)))
}

// block reads a header of three bytes: a bit for the last block, two for the kind, and the size.
func (g *zstdGuard) block() error {
	const repeatedByte = 1
	b, err := g.peek(3)
	if err != nil {
		return err
	}
	header := int(b[0]) | int(b[1])<<8 | int(b[2])<<16
	if g.left = 3 + header>>3; header>>1&3 == repeatedByte {
		g.left = 3 + 1
	}
	if header&1 != 0 {
		g.left, g.next = g.left+g.checkSize, g.frame
	}
	return nil
}
