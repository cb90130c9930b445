package bus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ioplan/ioplan/internal/rpcerr"
	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/workers/jobs/internal/datadir"
)

const (
	formatKey = "ioplan_format"
	// streamFormat is the version of the streams' layout. Records carry their own, so that releases can share a cluster.
	streamFormat = "1"
	// pingInterval makes a connection leave a frozen node within three of them.
	pingInterval = time.Second
	// electionTime is how long Open waits at least for a cluster to elect its leaders.
	electionTime = time.Minute
	waitLogEvery = 10 * time.Second
	// minMaxPayload is the least max_payload that holds any record.
	minMaxPayload = 64 << 10
)

var errDisconnected = errors.New("the connection to NATS was lost")

func (b *Bus) openCluster(ctx context.Context, c Config) error {
	b.timeout, b.keeper = clusterTimeout, &clusterKeeper{bus: b}
	options := append([]nats.Option{
		nats.ReconnectWait(retryPause), nats.PingInterval(pingInterval), nats.IgnoreAuthErrorAbort(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if b.link.cut(errDisconnected); err != nil {
				b.logger.Warn("lost the connection to NATS", "error", err)
			}
		}),
	}, c.Options...)
	err := b.await(ctx, c.Wait, unreachable, func() error { return b.connect(c.URL, options...) })
	if errors.As(err, new(*url.Error)) { // Its text would show the password.
		return errors.New("--nats is no URL such as nats://user:password@host:4222; percent-encode the password")
	}
	if err != nil {
		return fmt.Errorf("connecting to NATS: %w; check --nats and its credentials", err)
	}
	if err := b.checkServer(); err != nil {
		return err
	}
	away := func(err error) bool { return rpcerr.Is(err, rpcerr.StorageDown) }
	if err := b.await(ctx, max(c.Wait, electionTime), away, func() error { return b.openStreams(ctx, c.Replicas) }); err != nil {
		return err
	}
	if name := b.conn.ConnectedClusterName(); name != "" && b.records.CachedInfo().Config.Replicas == 1 {
		b.logger.Warn("the data has one replica, so losing one node of the cluster loses it; give --replicas 3", "cluster", name)
	}
	if err := b.tryWrites(ctx); rpcerr.Is(err, rpcerr.StorageRefuses) { // A storage that is full must open, to be emptied.
		return err
	}
	return nil
}

// unreachable reports whether a connection failed because nothing answered.
func unreachable(err error) bool {
	if errors.As(err, new(*url.Error)) {
		return false
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok {
		return failed.Op != "remote error" && !errors.As(err, new(*net.AddrError)) // The first is a TLS alert.
	}
	return errors.Is(err, nats.ErrNoServers) || errors.Is(err, io.EOF) || errors.Is(err, nats.ErrMaxConnectionsExceeded)
}

// await repeats what fails for a passing reason, and says what it waits for.
func (b *Bus) await(ctx context.Context, limit time.Duration, passing func(error) bool, try func() error) error {
	for began, logged := time.Now(), (time.Time{}); ; Pause(ctx) {
		err := try()
		if err == nil || !passing(err) || ctx.Err() != nil || time.Since(began) >= limit {
			return err
		}
		if time.Since(logged) >= waitLogEvery {
			logged = time.Now()
			b.logger.Warn("waiting for NATS", "error", err)
		}
	}
}

func (b *Bus) checkServer() error {
	if enabled, _ := b.conn.ConnectedServerJetStream(); !enabled && b.conn.IsConnected() && b.conn.ConnectedClusterName() == "" {
		return refused(errors.New("JetStream is off"), "start the server with JetStream")
	}
	if limit := b.conn.MaxPayload(); limit < minMaxPayload {
		return refused(fmt.Errorf("its max_payload is %s", units.FormatBytes(limit)), "raise it to at least "+units.FormatBytes(minMaxPayload))
	}
	return nil
}

func (b *Bus) openStreams(ctx context.Context, replicas int) (err error) {
	if b.records, err = b.openStream(ctx, recordStream, recordPrefix, replicas); err == nil {
		b.pieces, err = b.openStream(ctx, pieceStream, piecePrefix, replicas)
	}
	return err
}

// openStream finds or creates a stream that keeps the last message of each subject, drops nothing else, and is read from its
// leader alone.
func (b *Bus) openStream(ctx context.Context, name, prefix string, replicas int) (jetstream.Stream, error) {
	stream, err := request(ctx, b, func(ctx context.Context) (jetstream.Stream, error) {
		stream, err := b.js.Stream(ctx, name)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			return b.js.CreateStream(ctx, jetstream.StreamConfig{
				Name: name, Subjects: []string{prefix + ">"}, Storage: jetstream.FileStorage, Replicas: replicas,
				MaxMsgsPerSubject: 1, Discard: jetstream.DiscardNew, AllowDirect: false, Metadata: map[string]string{formatKey: streamFormat},
			})
		}
		if err != nil {
			return nil, err
		}
		existing := stream.CachedInfo().Config
		if err := datadir.CheckFormat("the stream "+name, existing.Metadata[formatKey]); err != nil || replicas == 0 || existing.Replicas == replicas {
			return stream, err
		}
		existing.Replicas = replicas
		return b.js.UpdateStream(ctx, existing)
	})
	if errors.Is(err, datadir.ErrNewerFormat) {
		return nil, err
	}
	return stream, Word(ctx, err)
}

// Recreate makes the streams again if a cluster has come back without them.
func (b *Bus) Recreate(ctx context.Context) error {
	if b.embedded != nil {
		return nil
	}
	for _, stream := range []jetstream.Stream{b.records, b.pieces} {
		config := stream.CachedInfo().Config
		if _, err := request(ctx, b, func(ctx context.Context) (jetstream.Stream, error) {
			found, err := b.js.Stream(ctx, config.Name)
			if !errors.Is(err, jetstream.ErrStreamNotFound) {
				return found, err
			}
			b.logger.Error("NATS has lost a stream and all its data; making it again", "stream", config.Name)
			return b.js.CreateStream(ctx, config)
		}); err != nil {
			return Word(ctx, err)
		}
	}
	return nil
}
