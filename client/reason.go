package client

import (
	"github.com/ioplan/ioplan/internal/rpcerr"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Reason returns the cause of a failed call. It is ERROR_REASON_UNSPECIFIED if the status code says it all.
func Reason(err error) pb.ErrorReason { return rpcerr.Reason(err) }
