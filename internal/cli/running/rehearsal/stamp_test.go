package rehearsal

import (
	"slices"
	"testing"

	"github.com/ioplan/ioplan/client/prefetcher"
)

func TestStampsTellBlocksVersionsAndPartsApart(t *testing.T) {
	for _, size := range []int64{7, 8, 9, 15, 16, 4096, 4100, 4112, 1<<20 + 3} {
		data, c := make([]byte, size), content{prefetcher.Block{ID: 1, Size: size}, 2}
		c.write(data)
		short := slices.Clone(data)
		short[size-1]++
		otherBlock, otherVersion := content{prefetcher.Block{ID: 2, Size: size}, 2}, content{c.block, 1}
		if !c.matches(data) || c.matches(short) || otherBlock.matches(data) || otherVersion.matches(data) {
			t.Errorf("size %d", size)
		}
	}
}
