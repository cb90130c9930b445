// Package intake reads an instance from its messages, within the memory that the pool grants, and checks it. The [Input]
// that results gives a solver's problem for any cache and disks, in the unit model or in real units.
package intake

import (
	"iter"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/workers/internal/pool"
)

// Chunks yields the rest of a request whose lists are too long for one message.
type Chunks = iter.Seq2[*pb.RequestChunk, error]

// Call is what comes with a request.
type Call struct {
	*pool.Task
	// More is the rest of the request. Nil means that it came in one message.
	More Chunks
	// Traces is nil if there are no stored traces.
	Traces Traces
}

// Chunks yields the rest of the request, if there is any.
func (c Call) Chunks(yield func(*pb.RequestChunk, error) bool) {
	if c.More != nil {
		c.More(yield)
	}
}
