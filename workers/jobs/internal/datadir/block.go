package datadir

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"github.com/minio/highwayhash"
)

// A block is a file of messages, each laid out as follows, in little-endian order:
//
//	length(4) sequence(8) time(8) subject_length(2) subject [header_length(4) header] value checksum(8)
//
// The checksum is a HighwayHash of all but the three lengths, keyed by the stream's name and the block's number.
const (
	fixedBytes    = 22
	checksumBytes = 8
	hasHeaderBit  = 1 << 31 // In the length.
	erasedBit     = 1 << 63 // In the sequence, like the next.
	tombstoneBit  = 1 << 62
	maxSequence   = 1 << 48
)

var le = binary.LittleEndian

// message is an entry of a block. A tombstone says that the message of that sequence was deleted.
type message struct {
	span
	sequence               uint64
	tombstone              bool
	subject, header, value []byte
}

// span is a stretch of a block.
type span struct{ start, end int }

func newChecksum(key string) hash.Hash64 {
	sum := sha256.Sum256([]byte(key))
	h, _ := highwayhash.New64(sum[:]) // It refuses only a key of another length.
	return h
}

// readMessage returns the message at an offset, if a whole one is there.
func readMessage(block []byte, start int, h hash.Hash64) (m message, ok bool) {
	data := block[start:]
	if len(data) < fixedBytes+checksumBytes {
		return m, false
	}
	length, flagged, subjectBytes := int(le.Uint32(data)&^hasHeaderBit), le.Uint64(data[4:]), int(le.Uint16(data[20:]))
	m.span, m.sequence, m.tombstone = span{start, start + length}, flagged&^(erasedBit|tombstoneBit), flagged&(erasedBit|tombstoneBit) != 0
	if length > len(data) || length < fixedBytes+subjectBytes+checksumBytes || m.sequence >= maxSequence {
		return m, false
	}
	body := data[fixedBytes : length-checksumBytes]
	m.subject, m.value = body[:subjectBytes], body[subjectBytes:]
	if m.tombstone != (subjectBytes == 0) || !m.tombstone && !bytes.HasPrefix(m.subject, []byte("ioplan.")) {
		return m, false
	}
	if le.Uint32(data)&hasHeaderBit != 0 {
		if len(m.value) < 4 || int64(le.Uint32(m.value)) > int64(len(m.value)-4) {
			return m, false
		}
		split := 4 + int(le.Uint32(m.value))
		m.header, m.value = m.value[4:split], m.value[split:]
		if !bytes.HasSuffix(m.header, []byte("\r\n\r\n")) { // No checksum covers its length.
			return m, false
		}
	}
	h.Reset()
	for _, part := range [][]byte{data[4:20], m.subject, m.header, m.value} {
		h.Write(part)
	}
	return m, h.Sum64() == le.Uint64(data[length-checksumBytes:])
}

// walkBlock visits each whole message, also those after damage, and returns the stretches that hold none.
func walkBlock(block []byte, h hash.Hash64, visit func(message)) (bad []span) {
	for at := 0; at < len(block); {
		if m, ok := readMessage(block, at, h); ok {
			visit(m)
			at = m.end
			continue
		}
		if len(bad) == 0 || bad[len(bad)-1].end != at {
			bad = append(bad, span{start: at})
		}
		at++
		bad[len(bad)-1].end = at
	}
	return bad
}
