package server

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/ioplan/ioplan/internal/rpcerr"
)

const (
	// maxReaders is how many unary requests are read at once. A request's size is unknown until it is read, so
	// without this a burst of large ones would all be in memory before the queue refused any.
	maxReaders = 16
	// readPatience is how long a slow sender may keep others from being read.
	readPatience = 2 * time.Second
	// farewell is how long a health watch stays open in a shutdown, so that it can send NOT_SERVING.
	farewell = 100 * time.Millisecond
)

// registrar is a gRPC server that intercepts unary calls before their request is read. A unary interceptor runs after.
type registrar struct {
	*grpc.Server
	owner *Server
}

// RegisterService registers a service, with its unary methods intercepted.
func (r registrar) RegisterService(desc *grpc.ServiceDesc, service any) {
	wrapped := *desc
	wrapped.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		wrapped.Methods[i].Handler = r.owner.interceptUnary("/"+desc.ServiceName+"/"+method.MethodName, method.Handler)
	}
	r.Server.RegisterService(&wrapped, service)
}

func (s *Server) interceptUnary(method string, handler grpc.MethodHandler) grpc.MethodHandler {
	return func(service any, ctx context.Context, read func(any) error, _ grpc.UnaryServerInterceptor) (response any, err error) {
		if read = s.codec.checked(read); !isHealth(method) {
			read = s.inTurn(ctx, read)
		}
		err = s.intercept(ctx, method, func() (err error) {
			response, err = handler(service, ctx, read, nil)
			return err
		})
		return response, err
	}
}

// inTurn makes a read wait until it is one of maxReaders.
func (s *Server) inTurn(ctx context.Context, read func(any) error) func(any) error {
	return func(request any) error {
		if err := s.readers.Acquire(ctx, 1); err != nil {
			return err
		}
		overdue := time.AfterFunc(readPatience, func() { s.readers.Release(1) })
		defer func() {
			if overdue.Stop() {
				s.readers.Release(1)
			}
		}()
		return read(request)
	}
}

func (s *Server) interceptStream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	stream = checkedStream{stream, s.codec.checked(stream.RecvMsg)}
	if isHealth(info.FullMethod) {
		ctx, cancel := context.WithCancel(stream.Context())
		defer cancel()
		defer context.AfterFunc(s.stopping, func() { time.AfterFunc(farewell, cancel) })()
		stream = streamWithContext{stream, ctx}
	}
	return s.intercept(stream.Context(), info.FullMethod, func() error { return handler(service, stream) })
}

type streamWithContext struct {
	grpc.ServerStream
	ctx context.Context
}

func (s streamWithContext) Context() context.Context { return s.ctx }

func isHealth(method string) bool { return strings.HasPrefix(method, "/grpc.health.v1.Health/") }

// intercept admits a call, runs its handler, turns an error or panic into a status, and records the outcome.
func (s *Server) intercept(ctx context.Context, method string, handle func() error) (err error) {
	began := time.Now()
	defer func() {
		if r := recover(); r != nil {
			s.logger.Error("handler panicked", "method", method, "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
			err = rpcerr.Errorf(rpcerr.Fault, "the server failed on this call, which is a fault in ioplan")
		}
		outcome, took := rpcerr.Status(err), time.Since(began)
		s.logCall(ctx, method, outcome, took)
		if s.onCall != nil {
			s.onCall(method, outcome.Code(), took)
		}
		err = outcome.Err()
	}()
	if isHealth(method) {
		return handle()
	}
	if err := s.access.Load().guard.check(ctx); err != nil {
		return err
	}
	if !s.calls.TryAcquire(1) {
		return rpcerr.Errorf(rpcerr.QueueFull,
			"the server has %d calls open; try again later, or raise --max-calls", s.maxCalls)
	}
	defer s.calls.Release(1)
	return handle()
}

func (s *Server) logCall(ctx context.Context, method string, outcome *status.Status, took time.Duration) {
	level := slog.LevelInfo
	if outcome.Code() == codes.Internal {
		level = slog.LevelError
	} else if strings.HasPrefix(method, "/grpc.") { // Health probes and reflection.
		level = slog.LevelDebug
	}
	if !s.logger.Enabled(ctx, level) {
		return
	}
	attrs := []slog.Attr{slog.String("method", method), slog.String("code", outcome.Code().String()), slog.Duration("duration", took)}
	if p, ok := peer.FromContext(ctx); ok {
		attrs = append(attrs, slog.String("peer", p.Addr.String()))
	}
	if outcome.Code() != codes.OK {
		attrs = append(attrs, slog.String("error", outcome.Message()))
	}
	s.logger.LogAttrs(ctx, level, "call", attrs...)
}
