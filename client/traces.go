package client

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/ioplan/ioplan/internal/traceid"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

const uploadPieceBytes = 1 << 20

// TraceFile is a trace in its own format and compression.
type TraceFile struct {
	// Name is what listings and errors call it.
	Name string
	// Reader supplies its bytes.
	Reader io.Reader
}

func (c *Client) traces() pb.TraceServiceClient { return pb.NewTraceServiceClient(c.conn) }

// UploadTrace stores a trace, whose id then goes in Instance.trace_id. Nil options detect the format. Only per-CPU blktrace
// files come several at a time. If the readers can seek and the server has the trace whole, nothing is sent, and its
// retention starts again.
func (c *Client) UploadTrace(ctx context.Context, options *pb.ReadOptions, files ...TraceFile) (*pb.UploadTraceResponse, error) {
	id, err := hashFiles(options, files)
	if err != nil {
		return nil, err
	}
	if id != "" {
		if known, err := c.traces().GetTrace(ctx, &pb.GetTraceRequest{Id: id, Renew: true}); err == nil {
			return &pb.UploadTraceResponse{Trace: known.GetTrace(), Existed: true}, nil
		}
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.traces().UploadTrace(ctx)
	if err != nil {
		return nil, err
	}
	err = stream.Send(&pb.UploadTraceRequest{Options: options})
	for _, file := range files {
		if err == nil {
			err = sendFile(stream, file)
		}
	}
	if err != nil && !errors.Is(err, io.EOF) { // At EOF the server has ended the call, and its status follows.
		return nil, err
	}
	return stream.CloseAndRecv()
}

func sendFile(stream pb.TraceService_UploadTraceClient, file TraceFile) error {
	if err := stream.Send(&pb.UploadTraceRequest{FileName: cmp.Or(file.Name, "the upload")}); err != nil {
		return err
	}
	for {
		// Not ReadFull, whose error for a short last piece is the same as a decompressor's for a cut-off archive.
		data, err := io.ReadAll(io.LimitReader(file.Reader, uploadPieceBytes))
		if err != nil {
			return fmt.Errorf("reading %s: %w", file.Name, err)
		}
		if len(data) == 0 {
			return nil
		}
		if err := stream.Send(&pb.UploadTraceRequest{Data: data}); err != nil {
			return err
		}
	}
}

// hashFiles returns the id that the files will have, and leaves each where it was. It returns "" if one cannot be read twice.
func hashFiles(options *pb.ReadOptions, files []TraceFile) (string, error) {
	var sums [][]byte
	for _, file := range files {
		seeker, ok := file.Reader.(io.Seeker)
		if !ok {
			return "", nil
		}
		start, err := seeker.Seek(0, io.SeekCurrent)
		if err != nil {
			return "", nil // A pipe.
		}
		sum := sha256.New()
		if _, err = io.Copy(sum, file.Reader); err == nil {
			_, err = seeker.Seek(start, io.SeekStart)
		}
		if err != nil {
			return "", fmt.Errorf("reading %s: %w", file.Name, err)
		}
		sums = append(sums, sum.Sum(nil))
	}
	return traceid.Of(options, sums)
}

// GetTrace describes a stored trace.
func (c *Client) GetTrace(ctx context.Context, id string) (*pb.StoredTrace, error) {
	response, err := c.traces().GetTrace(ctx, &pb.GetTraceRequest{Id: id})
	return response.GetTrace(), err
}

// ListTraces yields the stored traces, oldest first.
func (c *Client) ListTraces(ctx context.Context) iter.Seq2[*pb.StoredTrace, error] {
	return pages("", func(token string) ([]*pb.StoredTrace, string, error) {
		page, err := c.traces().ListTraces(ctx, &pb.ListTracesRequest{PageToken: token})
		return page.GetTraces(), page.GetNextPageToken(), err
	})
}

// DeleteTrace removes a trace that no unfinished job needs.
func (c *Client) DeleteTrace(ctx context.Context, id string) error {
	_, err := c.traces().DeleteTrace(ctx, &pb.DeleteTraceRequest{Id: id})
	return err
}
