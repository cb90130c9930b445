package rpcerr

import (
	"fmt"
	"testing"

	"google.golang.org/grpc/codes"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

func TestEveryKindReachesTheCallerAsItsRowSays(t *testing.T) {
	used := map[pb.ErrorReason]bool{}
	for kind, m := range meanings {
		err := fmt.Errorf("wrapped: %w", Errorf(kind, "text %d", 1))
		if s := Status(err); s.Code() != m.code || s.Code() == codes.OK || s.Message() != "text 1" || Reason(err) != m.reason || !Is(err, kind) {
			t.Errorf("%s became %v with the reason %v", kind, s, Reason(err))
		}
		used[m.reason] = true
	}
	for number, name := range pb.ErrorReason_name {
		if !used[pb.ErrorReason(number)] {
			t.Errorf("no kind has the published reason %s", name)
		}
	}
	if got := Failure(Errorf(QueueFull, "")).GetReason(); got != "QUEUE_FULL" {
		t.Errorf("the released spelling QUEUE_FULL became %q", got)
	}
}
