package prefetcher

import (
	"context"
	"fmt"
)

// Source is the slower store. Its methods are called from many goroutines at once, but never for one block at once. They
// should return soon after the context ends, and must not keep data, whose length is the block's size.
type Source interface {
	// Read fills data with the block.
	Read(ctx context.Context, block Block, data []byte) error
	// Write stores data as the block, and must not change it.
	Write(ctx context.Context, block Block, data []byte) error
}

// TransferError is a read or a write that failed. It ends the run.
type TransferError struct {
	// Block is the block concerned.
	Block Block
	// Write is false for a read.
	Write bool
	// Err is the source's error.
	Err error
}

func (e *TransferError) Error() string {
	verb := "reading"
	if e.Write {
		verb = "writing"
	}
	return fmt.Sprintf("%s block %v: %v", verb, e.Block, e.Err)
}

// Unwrap returns the source's error.
func (e *TransferError) Unwrap() error { return e.Err }

// transfer turns a panic into an error too, since no caller could recover it from a goroutine of ours.
func transfer(ctx context.Context, source Source, block Block, data []byte, write bool) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the source panicked: %v", cause)
		}
		if err != nil {
			err = &TransferError{block, write, err}
		}
	}()
	if write {
		return source.Write(ctx, block, data)
	}
	return source.Read(ctx, block, data)
}
