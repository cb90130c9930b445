package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testcert"
)

// listen serves on loopback until the test ends, and returns the server and a way to connect to it.
func listen(t *testing.T, config Config) (*Server, func(...client.Option) *client.Client) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := New(config)
	go func() { _ = s.Serve(listener) }()
	t.Cleanup(func() { s.Shutdown(t.Context()) })
	return s, func(options ...client.Option) *client.Client {
		c, err := client.New(listener.Addr().String(), options...)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = c.Close() })
		return c
	}
}

// probe sends an empty message to a method of any kind, and returns the code of its first answer.
func probe(t *testing.T, c *client.Client, method string) codes.Code {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stream, err := c.Conn().NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err != nil {
		return status.Code(err)
	}
	_ = stream.SendMsg(&emptypb.Empty{}) // The status comes from receiving.
	_ = stream.CloseSend()
	if err = stream.RecvMsg(&emptypb.Empty{}); errors.Is(err, io.EOF) {
		return codes.OK
	}
	return status.Code(err)
}

func TestOnlyHealthAnswersWithoutCredentials(t *testing.T) {
	authority := testcert.NewAuthority(t)
	own := []tls.Certificate{authority.Issue(t).Pair}
	var (
		mutual    = &tls.Config{Certificates: own, ClientCAs: authority.Pool()}
		anonymous = client.WithTLS(&tls.Config{RootCAs: authority.Pool()})
		certified = client.WithTLS(&tls.Config{RootCAs: authority.Pool(), Certificates: []tls.Certificate{authority.Issue(t).Pair}})
		tokens    = []string{"secret-one", "secret-two"}
		token     = client.WithToken
	)
	type callers = [][]client.Option
	for name, c := range map[string]struct {
		config            Config
		refused, accepted callers
	}{
		"token": {
			Config{Tokens: tokens},
			callers{{}, {token("")}, {token("secret-on")}, {token("secret-one1")}, {token("SECRET-ONE")}},
			callers{{token("secret-one")}, {token("secret-two")}},
		},
		"empty token": {Config{Tokens: []string{""}}, callers{{}, {token("")}}, nil},
		"token over TLS": {
			Config{Tokens: tokens, TLS: &tls.Config{Certificates: own}},
			callers{{anonymous}, {certified}},
			callers{{anonymous, token("secret-one")}},
		},
		"certificate": {Config{TLS: mutual}, callers{{anonymous}, {anonymous, token("secret-one")}}, callers{{certified}}},
		"both": {
			Config{Tokens: tokens, TLS: mutual},
			callers{{certified}, {anonymous, token("secret-one")}},
			callers{{certified, token("secret-one")}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			c.config.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
			s, dial := listen(t, c.config)
			for i, options := range append(c.refused, c.accepted...) {
				caller := dial(options...)
				for service, info := range s.grpc.GetServiceInfo() {
					for _, method := range info.Methods {
						code := probe(t, caller, "/"+service+"/"+method.Name)
						wantRefusal := i < len(c.refused) && service != "grpc.health.v1.Health"
						if (code == codes.Unauthenticated) != wantRefusal || code == codes.Unavailable || code == codes.Internal {
							t.Errorf("caller %d, %s/%s: got %v", i, service, method.Name, code)
						}
					}
				}
			}
			s.Shutdown(t.Context())
			for _, method := range []string{"PrefetchService/Solve ", "PrefetchService/SolveStream", "ServerReflectionInfo", "Health/Watch"} {
				if !strings.Contains(log.String(), method) {
					t.Errorf("the walk missed %s", method)
				}
			}
			if strings.Contains(strings.ToLower(log.String()), "secret-") {
				t.Errorf("a token is in the log:\n%s", &log)
			}
		})
	}
}

func TestTLSRefusesStrangers(t *testing.T) {
	authority, other := testcert.NewAuthority(t), testcert.NewAuthority(t)
	_, dial := listen(t, Config{TLS: &tls.Config{Certificates: []tls.Certificate{authority.Issue(t).Pair}, ClientCAs: authority.Pool()}})
	for name, options := range map[string][]client.Option{
		"plain text":         nil,
		"system authorities": {client.WithTLS(nil)},
		"untrusted server":   {client.WithTLS(&tls.Config{RootCAs: other.Pool(), Certificates: []tls.Certificate{authority.Issue(t).Pair}})},
		"untrusted client":   {client.WithTLS(&tls.Config{RootCAs: authority.Pool(), Certificates: []tls.Certificate{other.Issue(t).Pair}})},
	} {
		if code := probe(t, dial(options...), listSolvers); code != codes.Unavailable {
			t.Errorf("%s: got %v, want no connection", name, code)
		}
	}
}
