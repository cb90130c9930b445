// Package testserver runs the services inside a test, on a loopback port.
package testserver

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/server"
)

// Start serves until the test ends, and returns a client with the stock message limits.
func Start(tb testing.TB, config server.Config) *client.Client {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	s := server.New(config)
	served := make(chan error, 1)
	go func() { served <- s.Serve(listener) }()
	c, err := client.New(listener.Addr().String())
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() {
		_ = c.Close()
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		s.Shutdown(ctx)
		if err := <-served; err != nil && !errors.Is(err, grpc.ErrServerStopped) {
			tb.Error(err)
		}
	})
	return c
}

// WantError fails the test unless err is a status with the given code whose message holds every given text.
func WantError(tb testing.TB, err error, code codes.Code, texts ...string) {
	tb.Helper()
	if status.Code(err) != code {
		tb.Fatalf("got %v, want %v", err, code)
	}
	for _, text := range texts {
		if !strings.Contains(status.Convert(err).Message(), text) {
			tb.Errorf("%v does not say %q", err, text)
		}
	}
}
