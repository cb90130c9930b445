// Package chunks is the former name of package instance.
package chunks

import (
	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/instance"
)

// MaxFetches is [instance.MaxFetches].
const MaxFetches = instance.MaxFetches

// OfTrace is [instance.OfTrace].
var OfTrace = instance.OfTrace

// ShallowCopy is [instance.ShallowCopy].
func ShallowCopy[M proto.Message](m M) M { return instance.ShallowCopy(m) }
