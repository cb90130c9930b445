// Package healthcheck keeps a gRPC health service in step with the storage, for servers and workers alike.
package healthcheck

import (
	"context"
	"log/slog"
	"time"

	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
)

const (
	interval = time.Second
	timeout  = 3 * time.Second
)

// Checker reports the named services as serving while Ping succeeds. The empty name is the process as a whole.
type Checker struct {
	Ping   func(context.Context) error
	Health *health.Server
	Names  []string
	Logger *slog.Logger

	down bool
}

// Check pings once.
func (c *Checker) Check(ctx context.Context) {
	limited, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	err := c.Ping(limited)
	if c.down == (err != nil) || ctx.Err() != nil {
		return
	}
	state := grpc_health_v1.HealthCheckResponse_SERVING
	if c.down = err != nil; c.down {
		c.Logger.Error("storage is unavailable", "error", err)
		state = grpc_health_v1.HealthCheckResponse_NOT_SERVING
	} else {
		c.Logger.Info("storage is back")
	}
	for _, name := range c.Names {
		c.Health.SetServingStatus(name, state)
	}
}

// Follow checks every second until the context ends.
func (c *Checker) Follow(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
			c.Check(ctx)
		}
	}
}
