package unpack

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"

	"github.com/mikelolasagasti/xz"
)

const xzMagic = "\xfd7zX"

func openXZ(r *bufio.Reader, s *source) (io.Reader, error) {
	g := &xzGuard{framing: framing{r: r}, source: s}
	g.next = g.stream
	return xz.NewReader(g, MaxWindow)
}

// xzGuard follows the framing of an xz file, to reserve the dictionary of each block before the decoder takes it, and
// to tell a file that is cut off from a damaged one. Checking the content is left to the decoder.
type xzGuard struct {
	framing
	source    *source
	checkSize int
	numbers   uint64 // Numbers of the index not yet passed on.
}

var errXZFraming = errors.New("bad framing")

// padding returns how many bytes bring the file to a multiple of four, after n more.
func (g *xzGuard) padding(n int) int { return int(-(g.passed + int64(n)) & 3) }

// stream is the only place where the file may end.
func (g *xzGuard) stream() error {
	if _, err := g.r.Peek(1); err != nil {
		return err
	}
	if b, _ := g.r.Peek(4); bytes.Equal(b, []byte{0, 0, 0, 0}) {
		g.left = 4
		return nil
	}
	if b, _ := g.r.Peek(len(xzMagic)); !strings.HasPrefix(xzMagic, string(b)) {
		return errTrailingData
	}
	header, err := g.peek(12)
	if err != nil {
		return err
	}
	g.checkSize = 0
	if check := header[7] & 0x0f; check > 0 {
		g.checkSize = 4 << ((check - 1) / 3)
	}
	g.left, g.next = len(header), g.block
	return nil
}

func (g *xzGuard) block() error {
	b, err := g.peek(1)
	if err != nil {
		return err
	}
	if b[0] == 0 {
		g.left, g.next = 1, g.index
		return nil
	}
	header, err := g.peek(4 * (int(b[0]) + 1))
	if err != nil {
		return err
	}
	filter := header[2:]
	for _, hasSize := range []bool{header[1]&0x40 != 0, header[1]&0x80 != 0} {
		if _, n := binary.Uvarint(filter); hasSize && n > 0 {
			filter = filter[n:]
		}
	}
	if len(header) < 8 || crc32.ChecksumIEEE(header[:len(header)-4]) != binary.LittleEndian.Uint32(header[len(header)-4:]) {
		return errXZFraming
	}
	// A filter is its id, the length of its properties, and those. LZMA2 comes last.
	const delta, lastKnown, lzma2 = 3, 9, 0x21
	for ; len(filter) >= 3 && filter[0] != lzma2; filter = filter[min(2+int(filter[1]), len(filter)):] {
		if filter[0] < delta || filter[0] > lastKnown {
			return unsupported{fmt.Errorf("it has the filter %#x", filter[0])}
		}
	}
	if len(filter) < 3 || filter[2] > 40 {
		return errXZFraming
	}
	g.left, g.next = len(header), g.chunk
	return g.source.keepWindow(int64(2|filter[2]&1) << (filter[2]/2 + 11))
}

func (g *xzGuard) chunk() error {
	b, err := g.peek(5) // A whole file has more than this after any chunk's first byte.
	if err != nil {
		return err
	}
	switch control := b[0]; {
	case control == 0:
		g.left, g.next = 1+g.padding(1)+g.checkSize, g.block
	case control <= 2: // Stored.
		g.left = 3 + int(binary.BigEndian.Uint16(b[1:])) + 1
	case control >= 0xc0: // Compressed, with a byte of properties.
		g.left = 6 + int(binary.BigEndian.Uint16(b[3:])) + 1
	case control >= 0x80:
		g.left = 5 + int(binary.BigEndian.Uint16(b[3:])) + 1
	default:
		return errXZFraming
	}
	return nil
}

// index passes the count of blocks. Two numbers follow for each.
func (g *xzGuard) index() error {
	count, err := g.number()
	g.numbers, g.next = 2*count, g.indexEntry
	return err
}

func (g *xzGuard) indexEntry() error {
	if g.numbers == 0 {
		const checksum, footer = 4, 12
		g.left, g.next = g.padding(0)+checksum+footer, g.stream
		return nil
	}
	g.numbers--
	_, err := g.number()
	return err
}

func (g *xzGuard) number() (uint64, error) {
	b, err := g.peek(binary.MaxVarintLen64)
	if err != nil {
		return 0, err
	}
	value, n := binary.Uvarint(b)
	if n <= 0 {
		return 0, errXZFraming
	}
	g.left = n
	return value, nil
}
