//go:build !linux && !darwin

package datadir

// diskRoom counts the disk as vast, so that only the quota and failed writes show that it is full.
func diskRoom(string) (free, total int64) { return 1 << 60, 1 << 60 }
