package bus

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ioplan/ioplan/internal/rpcerr"
)

const (
	reservePieces     = 16
	reservePieceBytes = 16 << 10
	// reserveTrust is how long a look at the reserve holds.
	reserveTrust = 250 * time.Millisecond
)

// reserve is a payload that no record names, and that has no time in its name for a sweep to go by. Its piece 0 is empty, is
// written last and dropped first, and so says that the rest is there.
var reserve = Payload{Name: "reserve"}

// clusterKeeper keeps the reserve within NATS, whose limits it cannot see: when NATS refuses a write, it drops a piece.
type clusterKeeper struct {
	bus   *Bus
	whole atomic.Bool

	mu     sync.Mutex
	looked time.Time
}

func (k *clusterKeeper) admit(ctx context.Context, _ int64) (done func(), _ error) {
	return func() {}, k.restore(ctx)
}

// restore makes the reserve whole, or says why it cannot.
func (k *clusterKeeper) restore(ctx context.Context) error {
	k.mu.Lock()
	fresh := k.whole.Load() && time.Since(k.looked) < reserveTrust
	k.mu.Unlock()
	if fresh {
		return nil
	}
	whole, err := k.has(ctx, 0)
	for piece := reservePieces; !whole && err == nil && piece >= 0; piece-- {
		var present bool
		if present, err = k.has(ctx, piece); !present && err == nil {
			err = k.bus.publishPiece(ctx, reserve.subject(piece), make([]byte, min(piece, 1)*reservePieceBytes))
		}
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	k.looked = time.Now()
	k.whole.Store(err == nil)
	return err
}

func (k *clusterKeeper) has(ctx context.Context, piece int) (bool, error) {
	m, err := k.bus.last(ctx, k.bus.pieces, reserve.subject(piece))
	return m != nil, err
}

func (k *clusterKeeper) spend(ctx context.Context, write func() error) error {
	err := write()
	for piece := 0; piece <= reservePieces && rpcerr.Is(err, rpcerr.StorageFull); piece++ {
		k.whole.Store(false)
		if err = k.bus.purge(ctx, reserve.subject(piece)); err == nil {
			err = write()
		}
	}
	return err
}

func (k *clusterKeeper) canWork(ctx context.Context) error {
	err := k.restore(ctx)
	if rpcerr.Is(err, rpcerr.StorageFull) {
		if halfLeft, _ := k.has(ctx, reservePieces/2); halfLeft {
			return nil
		}
	}
	return err
}

func (k *clusterKeeper) held() int64 {
	if k.whole.Load() {
		return reservePieces * reservePieceBytes
	}
	return 0
}
