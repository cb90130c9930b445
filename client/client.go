// Package client is the Go SDK for an ioplan server.
//
// Its methods take and return the messages of package ioplanv1. They cut long traces and schedules into chunks and put
// them together again, so no message limit is ever met. Errors are gRPC statuses.
package client

import (
	"context"
	"crypto/tls"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

// pingInterval keeps a long, quiet solve alive across proxies, and notices a server that has gone.
const pingInterval = 30 * time.Second

const connectTimeout = 20 * time.Second

// reconnect finds a restarted server within seconds. By default, gRPC waits up to two minutes between attempts.
var reconnect = backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 5 * time.Second}

// Client is a connection to a server. It is safe for concurrent use.
type Client struct {
	conn *grpc.ClientConn
}

// Option adjusts [New].
type Option func(*settings)

type settings struct {
	dial []grpc.DialOption
}

// WithDialOptions adds options for the underlying connection.
func WithDialOptions(opts ...grpc.DialOption) Option {
	return func(s *settings) { s.dial = append(s.dial, opts...) }
}

// WithTLS encrypts the connection. Nil trusts the system's authorities; Certificates are for mutual TLS.
func WithTLS(config *tls.Config) Option {
	return WithDialOptions(grpc.WithTransportCredentials(credentials.NewTLS(config)))
}

// WithToken sends a bearer token with every call. Without [WithTLS], anyone on the network path can read it.
func WithToken(token string) Option {
	return WithDialOptions(grpc.WithPerRPCCredentials(bearer(token)))
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false, for servers on loopback or behind a proxy that encrypts.
func (bearer) RequireTransportSecurity() bool { return false }

// New returns a client for the server at an address such as "localhost:50051". It connects on the first call.
func New(address string, opts ...Option) (*Client, error) {
	older := &olderServers{}
	s := settings{dial: []grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: pingInterval}),
		grpc.WithChainUnaryInterceptor(older.unary),
		grpc.WithChainStreamInterceptor(older.stream),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: connectTimeout}),
	}}
	for _, opt := range opts {
		opt(&s)
	}
	conn, err := grpc.NewClient(address, s.dial...)
	if err != nil {
		return nil, err
	}
	return &Client{conn: conn}, nil
}

// Conn returns the underlying connection, for use with the generated stubs.
func (c *Client) Conn() *grpc.ClientConn { return c.conn }

// Close ends the connection and any calls on it.
func (c *Client) Close() error { return c.conn.Close() }
