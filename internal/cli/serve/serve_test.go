package serve

import (
	"crypto/tls"
	"crypto/x509"
	"strings"
	"testing"

	"github.com/ioplan/ioplan/server"
)

// The addresses are only parsed: nothing listens on them.
func TestAddressesBeyondLoopbackNeedCredentialsOrAFlag(t *testing.T) {
	for address, loopback := range map[string]bool{
		"127.0.0.1:1": true, "127.8.8.8:1": true, "[::1]:1": true,
		":1": false, "0.0.0.0:1": false, "[::]:1": false, "192.0.2.1:1": false,
	} {
		for _, allowed := range []bool{false, true} {
			f := serveFlags{listen: address, nodeFlags: nodeFlags{metrics: address, allowUnauthenticated: allowed}}
			want := func(what string, accepted bool, err error) {
				if accepted != (err == nil) || err != nil && !strings.Contains(err.Error(), "--allow-unauthenticated") {
					t.Errorf("%s at %s, allowed %v: got %v", what, address, allowed, err)
				}
			}
			_, err := f.metricsAddress()
			want("metrics", loopback || allowed, err)
			_, err = f.address(server.Config{})
			want("plain text", loopback || allowed, err)
			_, err = f.address(server.Config{TLS: &tls.Config{}})
			want("TLS alone", loopback || allowed, err)
			_, err = f.address(server.Config{Tokens: []string{"t"}})
			want("token", true, err)
			_, err = f.address(server.Config{TLS: &tls.Config{ClientCAs: x509.NewCertPool()}})
			want("mutual TLS", true, err)
		}
	}
}
