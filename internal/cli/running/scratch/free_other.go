//go:build !linux && !darwin

package scratch

import "errors"

func freeBytes(string) (int64, error) {
	return 0, errors.New("disks can be measured on Linux and macOS only")
}
