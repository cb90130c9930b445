package lru

import (
	"context"

	"github.com/ioplan/ioplan/solver/prefetch"
)

// Misses returns how many fetches [Solve] makes, each of which stalls for the whole fetch time. It builds no schedule,
// so it takes a fraction of the time, and memory only for each block.
func Misses(ctx context.Context, p *prefetch.Problem) (int64, error) {
	var misses int64
	_, err := play(ctx, p, func(int, int32) { misses++ })
	return misses, err
}
