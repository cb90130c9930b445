package unpack

import (
	"bufio"
	"errors"
	"io"
)

// framing passes a file through, part by part, so that a guard sees each part before the decoder does.
type framing struct {
	r      *bufio.Reader
	next   func() error // Looks at the part that starts here, and sets left and next.
	left   int          // Bytes of the current part not yet passed on.
	passed int64
}

func (g *framing) Read(p []byte) (int, error) {
	for g.left == 0 {
		if err := g.next(); err != nil {
			return 0, err
		}
	}
	n, err := g.r.Read(p[:min(len(p), g.left)])
	g.left -= n
	g.passed += int64(n)
	return n, unexpected(err)
}

// errCutOff stands for io.ErrUnexpectedEOF, which a decoder may take for a clean end.
var errCutOff = errors.New("cut off")

func unexpected(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCutOff
	}
	return err
}

func (g *framing) peek(n int) ([]byte, error) {
	b, err := g.r.Peek(n)
	return b, unexpected(err)
}
