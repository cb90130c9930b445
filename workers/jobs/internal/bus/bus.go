// Package bus is the storage under jobs and traces: records with compare-and-swap, and write-once payloads, in two JetStream
// streams. It uses no work queue, key-value bucket or object store; package jobs says why.
package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/ioplan/ioplan/internal/rpcerr"
)

// Format is the version of everything that is stored.
const Format = 1

const (
	recordStream = "IOPLAN_RECORDS"
	recordPrefix = "ioplan.record."
	pieceStream  = "IOPLAN_PIECES"
	piecePrefix  = "ioplan.piece."
	formatKey    = "ioplan_format"

	// requestTimeout bounds each request. One that is sent to a leader as it dies is never answered.
	requestTimeout = 5 * time.Second
	// setupTimeout is how long Open waits for a cluster to elect its leaders.
	setupTimeout = time.Minute
	retryPause   = 200 * time.Millisecond
)

// Config says where the storage is.
type Config struct {
	// DataDir holds an embedded server's files. It is used if URL is empty.
	DataDir string
	// URL names the servers of a cluster, and Options how to reach them.
	URL      string
	Options  []nats.Option
	Replicas int
	// Quota is the most bytes that new jobs, traces and long results may bring the storage to.
	Quota  int64
	Logger *slog.Logger
}

// Bus is an open storage.
type Bus struct {
	conn            *nats.Conn
	js              jetstream.JetStream
	records, pieces jetstream.Stream
	embedded        *embedded // Nil with a cluster.
	quota           int64
	// recordBytes and pieceBytes are the sizes of the streams when last asked, plus what this process has added since.
	recordBytes, pieceBytes atomic.Int64
	// inFlight bounds the pieces that await their acknowledgement, because a stream drops what overflows its inbound queue.
	inFlight chan struct{}
}

// Open connects, and creates the streams if they are new. It refuses data of a newer format without changing it.
func Open(ctx context.Context, c Config) (_ *Bus, err error) {
	b := &Bus{quota: c.Quota, inFlight: make(chan struct{}, maxPiecesInFlight)}
	defer func() {
		if err != nil {
			b.Close()
		}
	}()
	// Without a reconnect buffer a write fails at once while NATS is down, instead of taking effect after its caller gave up.
	options := append([]nats.Option{
		nats.Name("ioplan"), nats.MaxReconnects(-1), nats.ReconnectWait(retryPause), nats.ReconnectBufSize(-1), nats.PingInterval(requestTimeout),
		nats.IgnoreAuthErrorAbort(),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { c.Logger.Warn("NATS error", "error", err) }),
	}, c.Options...)
	if c.URL == "" {
		if b.embedded, err = embed(c.DataDir, c.Logger); err != nil {
			return nil, err
		}
		options = append(options, nats.InProcessServer(b.embedded.server))
	}
	b.conn, err = nats.Connect(c.URL, options...)
	if errors.As(err, new(*url.Error)) { // Its text would show the password.
		return nil, errors.New("--nats is no URL such as nats://user:password@host:4222; percent-encode the password")
	}
	if err != nil {
		return nil, fmt.Errorf("connecting to NATS: %w; check --nats and its credentials", err)
	}
	if b.js, err = jetstream.New(b.conn); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	if b.records, err = b.openStream(ctx, recordStream, recordPrefix, c.Replicas); err != nil {
		return nil, err
	}
	b.pieces, err = b.openStream(ctx, pieceStream, piecePrefix, c.Replicas)
	return b, err
}

// openStream finds or creates a stream that keeps the last message of each subject, drops nothing else, and is read from its
// leader alone.
func (b *Bus) openStream(ctx context.Context, name, prefix string, replicas int) (jetstream.Stream, error) {
	config := jetstream.StreamConfig{
		Name: name, Subjects: []string{prefix + ">"}, Storage: jetstream.FileStorage, Replicas: replicas,
		MaxMsgsPerSubject: 1, Discard: jetstream.DiscardNew, AllowDirect: false, Metadata: map[string]string{formatKey: strconv.Itoa(Format)},
	}
	for {
		stream, err := request(ctx, func(ctx context.Context) (jetstream.Stream, error) {
			stream, err := b.js.Stream(ctx, name)
			if errors.Is(err, jetstream.ErrStreamNotFound) {
				return b.js.CreateStream(ctx, config)
			}
			if err != nil {
				return nil, err
			}
			existing := stream.CachedInfo().Config
			if err := checkFormat("the stream "+name, existing.Metadata[formatKey]); err != nil || replicas == 0 || existing.Replicas == replicas {
				return stream, err
			}
			existing.Replicas = replicas
			return b.js.UpdateStream(ctx, existing)
		})
		const noReplicasAlone = 10074
		api, _ := errors.AsType[*jetstream.APIError](err)
		if err == nil {
			return stream, nil
		}
		if errors.Is(err, errNewerFormat) || b.embedded != nil || ctx.Err() != nil || api != nil && api.ErrorCode == noReplicasAlone {
			return nil, fmt.Errorf("opening the storage with %d replicas: %w", cmp.Or(replicas, 1), err)
		}
		Pause(ctx)
	}
}

var errNewerFormat = errors.New("it was left untouched; run the ioplan that wrote it, or a newer one")

func checkFormat(what, version string) error {
	if version != strconv.Itoa(Format) {
		return fmt.Errorf("%s has storage format %.20q, and this ioplan reads format %d: %w", what, version, Format, errNewerFormat)
	}
	return nil
}

// Embedded reports whether the server runs in this process, which then is the only one that uses the storage.
func (b *Bus) Embedded() bool { return b.embedded != nil }

// Close disconnects, and stops an embedded server.
func (b *Bus) Close() {
	if b.conn != nil {
		b.conn.Close()
	}
	if b.embedded != nil {
		b.embedded.stop()
	}
}

// Pause waits a moment before a retry.
func Pause(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(retryPause):
	}
}

func request[T any](ctx context.Context, do func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return do(ctx)
}

// Unavailable words a failed request for a caller. The caller's own cancel or deadline stays what it is.
func Unavailable(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	const accountFull, serverFull = 10002, 10023
	if api, ok := errors.AsType[*jetstream.APIError](err); ok && (api.ErrorCode == accountFull || api.ErrorCode == serverFull) {
		return rpcerr.Errorf(rpcerr.StorageFull,
			"NATS has no room left (%s); give it more, and keep --quota below what it has", api.Description)
	}
	return rpcerr.Errorf(rpcerr.StorageDown, "the storage does not answer (%v); try again shortly", err)
}
