package prefetchtest

import (
	"math/rand/v2"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// Skewed returns an instance of the given size in which low ids are the most popular, so that the load on the disks is
// uneven. The cache starts with any number of blocks, not all of which need be requested.
func Skewed(rng *rand.Rand, s prefetch.Size) prefetch.Instance {
	in := prefetch.Instance{
		Requests: make([]int64, s.Requests), CacheSize: s.CacheSize, FetchTime: s.FetchTime, DiskCount: s.DiskCount,
	}
	for i := range in.Requests {
		in.Requests[i] = int64(float64(s.Blocks) * rng.Float64() * rng.Float64())
	}
	for _, id := range rng.Perm(s.Blocks)[:rng.Int64N(min(s.CacheSize, int64(s.Blocks))+1)] {
		in.InitialCache = append(in.InitialCache, int64(id))
	}
	return in
}

// RandomSize returns a size of up to the given number of requests. The slots and the disks may outnumber the blocks.
func RandomSize(rng *rand.Rand, requests int) prefetch.Size {
	return prefetch.Size{
		Requests: 1 + rng.IntN(requests), Blocks: 1 + rng.IntN(60),
		CacheSize: 1 + rng.Int64N(16), FetchTime: 1 + rng.Int64N(12), DiskCount: 1 + rng.IntN(7),
	}
}

// Extreme returns the size with its disks (for 0), its fetch time (1) or its cache (2) very large, or else as it is.
func Extreme(s prefetch.Size, which int) prefetch.Size {
	switch which {
	case 0:
		s.DiskCount = prefetch.MaxDisks
	case 1:
		s.FetchTime = prefetch.MaxTime/int64(s.Requests+1) - 1
	case 2:
		s.CacheSize = 1 << 60
	}
	return s
}
