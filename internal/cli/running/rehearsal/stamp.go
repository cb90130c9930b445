package rehearsal

import (
	"encoding/binary"
	"hash/maphash"
	"iter"

	"github.com/ioplan/ioplan/client/prefetcher"
	"github.com/ioplan/ioplan/internal/cli/running/scratch"
)

// mostStamps bounds the places in a block that are stamped and checked. Going through every byte would take longer than
// many steps do.
const mostStamps = 32

var seed = maphash.MakeSeed()

// content names one version of one block.
type content struct {
	block   prefetcher.Block
	version int
}

// stamps yields up to 8 bytes of data at evenly spaced places and at its end, with what they must hold.
func (c content) stamps(data []byte) iter.Seq2[[]byte, [8]byte] {
	return func(yield func([]byte, [8]byte) bool) {
		var want [8]byte
		key, last := maphash.Comparable(seed, c), max(0, len(data)-len(want))
		stamp := func(at int) bool {
			binary.LittleEndian.PutUint64(want[:], key^uint64(at)*0x9e3779b97f4a7c15)
			return yield(data[at:min(at+len(want), len(data))], want)
		}
		for at := 0; at+len(want) <= last; at += max(scratch.Page, len(data)/mostStamps) {
			if !stamp(at) {
				return
			}
		}
		stamp(last)
	}
}

func (c content) write(data []byte) {
	for place, want := range c.stamps(data) {
		copy(place, want[:])
	}
}

func (c content) matches(data []byte) bool {
	for place, want := range c.stamps(data) {
		if string(place) != string(want[:len(place)]) {
			return false
		}
	}
	return true
}
