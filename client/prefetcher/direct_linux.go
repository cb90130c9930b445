package prefetcher

import (
	"errors"
	"io"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mostBytes bounds one system call, which Linux would cut short near 2 GiB, and so any copy.
const mostBytes = 64 << 20

// openDirect returns nil if the file system has no direct I/O. A tmpfs may accept the flag, but is all page cache.
func openDirect(path string, flag int) *os.File {
	var system unix.Statfs_t
	if unix.Statfs(path, &system) != nil || system.Type == unix.TMPFS_MAGIC {
		return nil
	}
	f, err := os.OpenFile(path, flag|unix.O_DIRECT, 0)
	if err != nil {
		return nil
	}
	return f
}

// split returns the part of data that the disk can reach in place, and pages to stand in for the rest and for what
// precedes offset in its page.
func split(data []byte, offset int64) (body, standIn []byte, lead int) {
	if lead = int(offset % pageSize); lead == 0 && address(data)%pageSize == 0 {
		body = data[:len(data)/pageSize*pageSize]
	}
	if rest := len(data) - len(body); rest > 0 {
		standIn = alignedBuffer(lead + rest)
	}
	return body, standIn, lead
}

// vectored makes one call. It fails with [errors.ErrUnsupported] if the device wants another alignment.
func vectored(op string, call func(int, [][]byte, int64) (int, error), f *os.File, parts [][]byte, offset int64) (n int, err error) {
	conn, err := f.SyscallConn()
	if err != nil {
		return 0, err
	}
	if closed := conn.Control(func(fd uintptr) {
		for err = unix.EINTR; errors.Is(err, unix.EINTR); {
			n, err = call(int(fd), parts, offset)
		}
	}); closed != nil {
		err = closed
	}
	switch {
	case errors.Is(err, unix.EINVAL):
		return 0, errors.ErrUnsupported
	case err != nil:
		return 0, &os.PathError{Op: op, Path: f.Name(), Err: err}
	}
	return n, nil
}

func readDirect(f *os.File, data []byte, offset int64) error {
	for ; len(data) > 0; offset += mostBytes {
		piece := data[:min(len(data), mostBytes)]
		body, standIn, lead := split(piece, offset)
		n, err := vectored("read", unix.Preadv, f, [][]byte{body, standIn}, offset-int64(lead))
		if err != nil {
			return err
		}
		if n < lead+len(piece) {
			return io.EOF
		}
		copy(piece[len(body):], standIn[lead:])
		data = data[len(piece):]
	}
	return nil
}

func writeDirect(f *os.File, data []byte, offset int64, padded bool) error {
	if offset%pageSize != 0 || len(data)%pageSize != 0 && !padded {
		return errors.ErrUnsupported
	}
	for ; len(data) > 0; offset += mostBytes {
		piece := data[:min(len(data), mostBytes)]
		body, standIn, _ := split(piece, offset)
		copy(standIn, piece[len(body):])
		n, err := vectored("write", unix.Pwritev, f, [][]byte{body, standIn}, offset)
		if err != nil {
			return err
		}
		if n < len(piece) {
			return errors.ErrUnsupported // A plain write will say why, such as a full disk.
		}
		data = data[len(piece):]
	}
	return nil
}

func address(data []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(data))) }

// alignedBuffer returns whole pages that hold at least size bytes.
func alignedBuffer(size int) []byte {
	size = (size + pageSize - 1) / pageSize * pageSize
	data := make([]byte, size+pageSize)
	return data[-address(data)%pageSize:][:size]
}
