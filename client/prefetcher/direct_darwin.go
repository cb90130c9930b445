package prefetcher

import (
	"os"

	"golang.org/x/sys/unix"
)

// openDirect returns nil if the file system has no direct I/O. macOS asks for no alignment.
func openDirect(path string, flag int) *os.File {
	f, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return nil
	}
	if _, err := unix.FcntlInt(f.Fd(), unix.F_NOCACHE, 1); err != nil {
		_ = f.Close()
		return nil
	}
	return f
}

func readDirect(f *os.File, data []byte, offset int64) error {
	_, err := f.ReadAt(data, offset)
	return err
}

func writeDirect(f *os.File, data []byte, offset int64, _ bool) error {
	_, err := f.WriteAt(data, offset)
	return err
}
