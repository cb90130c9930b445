package unpack

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
)

const gzipMagic = "\x1f\x8b\x08"

var errTrailingData = errors.New("trailing data")

func openGzip(r *bufio.Reader, _ *source) (io.Reader, error) {
	z, err := gzip.NewReader(r)
	if err != nil {
		return nil, err
	}
	z.Multistream(false)
	return &gzipMembers{z: z, r: r}, nil
}

// gzipMembers reads the members of a gzip file, and passes over the zeros with which tapes and tar pad them.
type gzipMembers struct {
	z   *gzip.Reader
	r   *bufio.Reader
	err error
}

func (g *gzipMembers) Read(p []byte) (n int, _ error) {
	for n == 0 && g.err == nil && len(p) > 0 {
		if n, g.err = g.z.Read(p); g.err == io.EOF { //nolint:errorlint // Only a bare EOF is a clean end.
			g.err = g.nextMember()
		}
	}
	return n, g.err
}

func (g *gzipMembers) nextMember() error {
	for {
		c, err := g.r.ReadByte()
		if err != nil {
			return err
		}
		if c != 0 {
			break
		}
	}
	_ = g.r.UnreadByte() // A byte has just been read.
	if head, _ := g.r.Peek(len(gzipMagic)); !bytes.HasPrefix([]byte(gzipMagic), head) {
		return errTrailingData
	}
	err := g.z.Reset(g.r)
	g.z.Multistream(false)
	return unexpected(err)
}
