//go:build !linux && !darwin

package prefetcher

import (
	"errors"
	"os"
)

func openDirect(string, int) *os.File { return nil }

func readDirect(*os.File, []byte, int64) error { return errors.ErrUnsupported }

func writeDirect(*os.File, []byte, int64, bool) error { return errors.ErrUnsupported }
