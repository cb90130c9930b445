// Package scratch gives calibration and rehearsal a file that leaves nothing behind.
package scratch

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/ioplan/ioplan/client/prefetcher"
	"github.com/ioplan/ioplan/internal/units"
)

// Page is the multiple at which blocks begin.
const Page = 4096

// margin is the room that is left to others.
const margin = 64 << 20

// CheckRoom fails unless dir is a directory whose file system has room for so many bytes.
func CheckRoom(dir string, bytes int64) error {
	if info, err := os.Stat(dir); err != nil {
		return fmt.Errorf("%w; give a directory on the disk to be measured", err)
	} else if !info.IsDir() {
		return fmt.Errorf("%s is not a directory; give one on the disk to be measured", dir)
	}
	free, err := freeBytes(dir)
	if err == nil && bytes > free-margin {
		err = fmt.Errorf("%s has %s free, and the scratch file needs %s with %s to spare; make room, or give another directory",
			dir, units.FormatBytes(free), units.FormatBytes(bytes), units.FormatBytes(margin))
	}
	return err
}

// Open makes a file in dir and at once takes its name away, so that its room comes back however the process ends.
func Open(dir string, offset func(prefetcher.Block) int64) (*prefetcher.File, error) {
	named, err := os.CreateTemp(dir, ".ioplan-scratch-")
	if err != nil {
		return nil, fmt.Errorf("%w; give a directory in which you may write", err)
	}
	file, err := prefetcher.OpenFile(named.Name(), prefetcher.FileOptions{Offset: offset, Writable: true, Padded: true})
	if err = errors.Join(err, named.Close(), os.Remove(named.Name())); err != nil && file != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, err
}

// SpareThreads lets more goroutines run than there are cores, until the function that it returns is called. One that waits
// for a file keeps its turn for up to 10 ms, so with few cores a few transfers would hold up all else.
func SpareThreads() (restore func()) {
	before := runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 20))
	return func() { runtime.GOMAXPROCS(before) }
}

// Warnings says what makes a file's times those of memory.
func Warnings(file *prefetcher.File) []string {
	if file.Direct() {
		return nil
	}
	return []string{"the file system has no direct I/O, so the times are those of the page cache and not of a disk"}
}
