//go:build linux || darwin

package scratch

import "golang.org/x/sys/unix"

func freeBytes(dir string) (int64, error) {
	var system unix.Statfs_t
	err := unix.Statfs(dir, &system)
	return int64(system.Bavail * uint64(system.Bsize)), err
}
