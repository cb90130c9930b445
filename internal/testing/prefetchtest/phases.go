package prefetchtest

import "math/rand/v2"

// Phases returns requests that change at random among loops, uniform and skewed draws, and scans of new blocks. Each
// phase works on up to about the given number of blocks.
func Phases(rng *rand.Rand, requests, blocks int) []int64 {
	var ids []int64
	for len(ids) < requests {
		size, base := 1+rng.IntN(blocks), rng.IntN(blocks)
		kind, length := rng.IntN(4), 1+rng.IntN(min(requests, 20*blocks))
		for i := range length {
			switch {
			case kind == 0:
				ids = append(ids, int64(base+i%size))
			case kind == 1:
				ids = append(ids, int64(base+rng.IntN(size)))
			case kind == 2:
				ids = append(ids, int64(rng.IntN(1+rng.IntN(1+rng.IntN(2*blocks)))))
			case i < size:
				ids = append(ids, int64(1<<30+len(ids)))
			}
		}
	}
	return ids[:requests]
}
