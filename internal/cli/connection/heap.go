package connection

import (
	"os"
	"runtime/debug"
)

// BaseMemory is what the heap may hold outside the budget: connections, messages being read, and embedded NATS.
const BaseMemory = 256 << 20

// LimitHeap has the garbage collector work harder near a limit, instead of letting the heap grow to twice what is live.
func LimitHeap(limit int64) {
	if limit > 0 && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit)
	}
}
