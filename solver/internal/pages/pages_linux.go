package pages

import (
	"os"
	"syscall"
	"unsafe"
)

const (
	populateWrite = 23      // MADV_POPULATE_WRITE, from Linux 5.14.
	populateBytes = 4 << 20 // A call holds a lock that the runtime needs to grow its heap, so each is kept short.
)

// prepare only gives advice, which changes no content. A kernel that refuses it costs nothing but the gain.
func prepare(array []byte, populate bool) {
	array = array[-uintptr(unsafe.Pointer(&array[0]))%uintptr(os.Getpagesize()):] //nolint:gosec // Advice must start at a page.
	_ = syscall.Madvise(array, syscall.MADV_HUGEPAGE)
	if populate {
		go func() {
			for rest := array; len(rest) > populateBytes; {
				if rest = rest[populateBytes:]; syscall.Madvise(rest[:min(len(rest), populateBytes)], populateWrite) != nil {
					return
				}
			}
		}()
	}
}
