package server_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/server"
	"github.com/ioplan/ioplan/workers"
)

// withExtremes calls try once for each extreme value of each number in m, set or not, and of the last entry of each list.
func withExtremes(m proto.Message, try func()) {
	eachMessage(m.ProtoReflect(), func(inner protoreflect.Message) {
		fields := inner.Descriptor().Fields()
		for i := range fields.Len() {
			field := fields.Get(i)
			was, had := inner.Get(field), inner.Has(field)
			for _, value := range extremes(field) {
				switch {
				case field.IsList() && had:
					last := was.List().Len() - 1
					entry := was.List().Get(last)
					was.List().Set(last, value)
					try()
					was.List().Set(last, entry)
					continue
				case field.IsList():
					inner.Mutable(field).List().Append(value)
				default:
					inner.Set(field, value)
				}
				try()
				if inner.Clear(field); had {
					inner.Set(field, was)
				}
			}
		}
	})
}

func extremes(field protoreflect.FieldDescriptor) (values []protoreflect.Value) {
	var all []any
	switch field.Kind() {
	case protoreflect.Int64Kind:
		all = []any{int64(math.MinInt64), int64(-1), int64(0), int64(1), int64(2), int64(1 << 52), int64(math.MaxInt64)}
	case protoreflect.Int32Kind:
		all = []any{int32(math.MinInt32), int32(-1), int32(0), int32(1), int32(2), int32(math.MaxInt32)}
	case protoreflect.DoubleKind:
		all = []any{math.NaN(), 0.0, math.MaxFloat64}
	case protoreflect.EnumKind:
		all = []any{protoreflect.EnumNumber(-1), protoreflect.EnumNumber(2), protoreflect.EnumNumber(3)}
	default:
	}
	for _, value := range all {
		values = append(values, protoreflect.ValueOf(value))
	}
	return values
}

func TestNoExtremeValueInRealUnitsIsAFault(t *testing.T) {
	c := testserver.Start(t, server.Config{Engine: workers.NewEngine(workers.Config{Memory: 1 << 30})})
	const equalBlocks = `{"requests": [0, 1, 2, 3, 0], "initial_cache": [3], "cache_size": 3, "block_size": 4, "service_time_ns": 2,
		"disks": [{"bandwidth": 1e9}], "layout": {}, "blocks": {"addresses": [0, 1, 2, 3]}}`
	for _, in := range []string{smallWorkload, equalBlocks} {
		solve := fromJSON(t, &pb.SolveRequest{}, `{"instance": `+in+`, "timeline_buckets": 3, "compare_with_lru": true, "options": {}}`)
		verify := fromJSON(t, &pb.VerifyRequest{}, `{"instance": `+in+`, "allow_unrequested": true}`)
		verify.Schedule = mustSolve(t, c, solve).GetSchedule()[:2]
		compare := fromJSON(t, &pb.CompareRequest{}, `{"instance": `+in+`, "lookaheads": [1], "slowdown_target": 0.1, "timeline_buckets": 2}`)
		if compare.CacheBytes = []int64{12}; in == equalBlocks {
			compare.Baseline = pb.Solver_SOLVER_READAHEAD
		}
		for request, call := range map[proto.Message]func() (proto.Message, error){
			solve:   func() (proto.Message, error) { return c.Solve(t.Context(), solve) },
			verify:  func() (proto.Message, error) { return c.Verify(t.Context(), verify) },
			compare: func() (proto.Message, error) { return c.Compare(t.Context(), compare) },
		} {
			withExtremes(request, func() {
				reply, err := call()
				if status.Code(err) == codes.Internal || err == nil && strings.Contains(fmt.Sprint(reply), `"INTERNAL"`) {
					t.Errorf("%v\ngives %.600v, %v", request, fmt.Sprint(reply), err)
				}
			})
		}
	}
}
