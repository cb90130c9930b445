//go:build linux || darwin

package datadir

import "golang.org/x/sys/unix"

// diskRoom returns the free and total bytes of a disk. One that does not tell counts as vast.
func diskRoom(path string) (free, total int64) {
	const vast = 1 << 60
	var s unix.Statfs_t
	if unix.Statfs(path, &s) != nil || s.Blocks == 0 {
		return vast, vast
	}
	bytes := func(blocks uint64) int64 { return int64(min(float64(blocks)*float64(s.Bsize), vast)) }
	return bytes(s.Bavail), bytes(s.Blocks)
}
