package prefetcher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// defaultClient keeps a connection for each transfer in flight, where Go's own keeps two.
var defaultClient = &http.Client{Transport: &http.Transport{
	Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, MaxConnsPerHost: 256, MaxIdleConnsPerHost: 256,
	IdleConnTimeout: 90 * time.Second, TLSHandshakeTimeout: 10 * time.Second,
}}

// HTTP is a read-only [Source] that fetches each block with a range request. It does not retry.
type HTTP struct {
	// Locate returns the URL of a block, and where the block begins in it. Required.
	Locate func(Block) (url string, offset int64)
	// Header is sent with every request.
	Header http.Header
	// Client may be nil, for one with up to 256 connections to a host.
	Client *http.Client
}

// Read implements [Source]. A reply with other bytes than those asked for is an error.
func (h HTTP) Read(ctx context.Context, b Block, data []byte) error {
	url, offset := h.Locate(b)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	if h.Header != nil {
		request.Header = h.Header.Clone()
	}
	span := fmt.Sprintf("%d-%d", offset, offset+b.Size-1)
	request.Header.Set("Range", "bytes="+span)
	request.Header.Set("Accept-Encoding", "identity")
	client := h.Client
	if client == nil {
		client = defaultClient
	}
	place := request.URL.Host + request.URL.EscapedPath() // The query may hold a signature.
	reply, err := client.Do(request)
	if err != nil {
		return fmt.Errorf("%s: %w", place, cmp.Or(errors.Unwrap(err), err)) // The wrapper has the whole URL.
	}
	defer func() { _ = reply.Body.Close() }()
	switch got := reply.Header.Get("Content-Range"); {
	case reply.StatusCode == http.StatusOK && (offset != 0 || reply.ContentLength != b.Size):
		return fmt.Errorf("%s ignored the range %s; use a server with range requests, or a URL for each block", place, span)
	case reply.StatusCode == http.StatusOK:
	case reply.StatusCode != http.StatusPartialContent:
		return fmt.Errorf("%s answered %q for bytes %s", place, reply.Status, span)
	case !strings.HasPrefix(got, "bytes "+span+"/"):
		return fmt.Errorf("%s sent %q for bytes %s", place, got, span)
	}
	if _, err := io.ReadFull(reply.Body, data); err != nil {
		return fmt.Errorf("%s, bytes %s: %w", place, span, err)
	}
	return nil
}

// Write fails with [errors.ErrUnsupported].
func (HTTP) Write(context.Context, Block, []byte) error {
	return fmt.Errorf("an HTTP source is read-only: %w", errors.ErrUnsupported)
}
