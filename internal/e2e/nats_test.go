package e2e

import (
	"context"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ioplan/ioplan/internal/testing/testbin"
)

// natsVariable names a configuration file, and turns the test binary into a NATS server that a test can kill.
const natsVariable = "E2E_NATS_CONFIG"

func TestMain(m *testing.M) {
	path := os.Getenv(natsVariable)
	if path == "" {
		os.Exit(m.Run())
	}
	options, err := natsserver.ProcessConfigFile(path)
	if err != nil {
		log.Fatal(err)
	}
	s, err := natsserver.NewServer(options)
	if err != nil {
		log.Fatal(err)
	}
	s.ConfigureLogger()
	s.Start()
	_, _ = io.Copy(io.Discard, os.Stdin) // It ends with the test, however that ends.
}

var portOffset, portsTaken = rand.Int32N(10_000), atomic.Int32{}

// freeAddress returns a loopback address below the ephemeral ports, so that it stays free while its server restarts.
func freeAddress(tb testing.TB) (address string) {
	eventually(tb, func() error {
		address = fmt.Sprintf("127.0.0.1:%d", 20_000+(portOffset+portsTaken.Add(1))%10_000)
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return err
		}
		return listener.Close()
	})
	return address
}

type natsNode struct {
	name, url, config, store string
	process                  *testbin.Process
}

func (n *natsNode) start(tb testing.TB) {
	tb.Helper()
	self, err := os.Executable()
	check(tb, err)
	cmd := withEnv(exec.Command(self), natsVariable+"="+n.config)
	_, err = cmd.StdinPipe()
	check(tb, err)
	n.process = testbin.Start(tb, cmd)
	n.process.Await(tb, "Server is ready")
}

type natsCluster []*natsNode

// startNATS starts a lone server or a cluster, with further lines of configuration for each node.
func startNATS(tb testing.TB, size int, settings ...string) natsCluster {
	tb.Helper()
	cluster, routes := make(natsCluster, size), make([]string, size)
	for i := range routes {
		routes[i] = freeAddress(tb)
	}
	for i := range cluster {
		name, address, store := fmt.Sprint("n", i), freeAddress(tb), tb.TempDir()
		config := fmt.Sprintf("server_name: %s\nlisten: %q\njetstream { store_dir: %q, sync_interval: always }\n", name, address, store)
		if size > 1 {
			config += fmt.Sprintf("cluster { name: ioplan, listen: %q, routes: [\"nats://%s\"] }\n", routes[i], strings.Join(routes, `", "nats://`))
		}
		cluster[i] = &natsNode{name: name, url: "nats://" + address, store: store, config: testbin.WriteFile(tb, "nats.conf", config+strings.Join(settings, "\n"))}
		cluster[i].start(tb)
	}
	return cluster
}

// flags point a server or worker at the cluster, with a replica on each node and a short lease.
func (c natsCluster) flags(more ...string) []string {
	return append([]string{"--nats", c.url(), "--replicas", fmt.Sprint(len(c)), "--lease", "1s", "--max-attempts", "1000"}, more...)
}

func (c natsCluster) url() string {
	var urls []string
	for _, node := range c {
		urls = append(urls, node.url)
	}
	return strings.Join(urls, ",")
}

func (c natsCluster) connect(tb testing.TB) jetstream.JetStream {
	tb.Helper()
	conn, err := nats.Connect(c.url())
	check(tb, err)
	tb.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	check(tb, err)
	return js
}

// leader returns the node that takes the writes of job records, whose loss hurts most.
func (c natsCluster) leader(ctx context.Context, tb testing.TB) *natsNode {
	tb.Helper()
	js := c.connect(tb)
	var leader *natsNode
	eventually(tb, func() error {
		stream, err := js.Stream(ctx, "IOPLAN_RECORDS")
		if err != nil {
			return err
		}
		info := stream.CachedInfo()
		for _, node := range c {
			if node.name == info.Cluster.Leader && info.Config.Replicas == len(c) {
				leader = node
				return nil
			}
		}
		return fmt.Errorf("the records have %d replicas and the leader %q", info.Config.Replicas, info.Cluster.Leader)
	})
	return leader
}

func startWorker(tb testing.TB, flags ...string) *testbin.Process {
	tb.Helper()
	p := testbin.Start(tb, testbin.Command(tb, append([]string{"worker"}, flags...)...))
	p.Await(tb, "working")
	return p
}
