package server_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/backfill"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/server"
	"github.com/ioplan/ioplan/workers"
)

// eachMessage calls f for a message and for every message within it.
func eachMessage(m protoreflect.Message, f func(protoreflect.Message)) {
	f(m)
	for field, value := range m.Range {
		switch {
		case field.IsMap() || field.Message() == nil:
		case field.IsList():
			for i := range value.List().Len() {
				eachMessage(value.List().Get(i).Message(), f)
			}
		default:
			eachMessage(value.Message(), f)
		}
	}
}

// withUnknownField calls try once for each message within m, while that message has a field of a later release.
func withUnknownField(m proto.Message, try func()) {
	eachMessage(m.ProtoReflect(), func(inner protoreflect.Message) {
		inner.SetUnknown(protoreflect.RawFields{0xf8, 0x07, 1}) // Field 127.
		try()
		inner.SetUnknown(nil)
	})
}

func TestUnknownFieldsAreRefusedAtAnyDepth(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	refused := func(_ any, err error) {
		t.Helper()
		testserver.WantError(t, err, codes.InvalidArgument, "#127", "the server is older than the client")
	}
	const in = `"instance": {"requests": [0, 1], "cache_size": 1, "fetch_time": 2, "layout": {}, "blocks": {"names": ["a", "b"]}}`
	solve := fromJSON(t, &pb.SolveRequest{}, `{`+in+`, "options": {"time_limit": "1s"}}`)
	withUnknownField(solve, func() {
		refused(c.Solve(t.Context(), solve))
		refused(pb.NewPrefetchServiceClient(c.Conn()).Solve(t.Context(), solve))
	})
	verify := fromJSON(t, &pb.VerifyRequest{}, `{`+in+`, "schedule": [{"block": 0}, {"start": 3, "block": 1, "evict": 0}]}`)
	withUnknownField(verify, func() { refused(c.Verify(t.Context(), verify)) })
	chunk := &pb.RequestChunk{Requests: []int64{1}, Blocks: &pb.BlockTable{Names: []string{"c"}}}
	withUnknownField(chunk, func() {
		refused(c.Solve(t.Context(), solve, client.WithChunks(func(yield func(*pb.RequestChunk, error) bool) { yield(chunk, nil) })))
	})
	item := fromJSON(t, &pb.RunBatchRequest{}, `{"problem": {"compare": {`+in+`}}}`)
	withUnknownField(item, func() {
		for reply, err := range c.RunBatch(t.Context(), slices.Values([]*pb.RunBatchRequest{item})) {
			if err != nil || !strings.Contains(reply.GetFailure().GetMessage(), "older than the client") {
				t.Errorf("a batch gives %v, %v", reply, err)
			}
		}
	})
}

func TestBackfillGivesWhatTheReplayMeasured(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	in := &pb.Instance{Requests: randomIDs(200, 30), CacheSize: 6, FetchTime: 5, DiskCount: 3}
	solved := mustSolve(t, c, &pb.SolveRequest{Instance: in, Solver: pb.Solver_SOLVER_AGGRESSIVE, CompareWithLru: true})
	verified, err := c.Verify(t.Context(), &pb.VerifyRequest{Instance: in, Schedule: solved.GetSchedule()})
	if err != nil {
		t.Fatal(err)
	}
	compared, err := c.Compare(t.Context(), &pb.CompareRequest{
		Instance: in, Solvers: []pb.Solver{pb.Solver_SOLVER_BELADY}, CacheSizes: []int64{6}, StallTarget: proto.Int64(600),
	})
	if err != nil {
		t.Fatal(err)
	}
	added := []protoreflect.FullName{
		"Fetch.end", "DiskUsage.busy_time", "SolveResponse.total_service_time", "SolveResponse.lru_fetch_count",
		"VerifyResponse.total_service_time", "CompareResponse.total_service_time", "LeastCache.elapsed_time",
	}
	for _, want := range []proto.Message{solved, verified, compared} {
		got := proto.Clone(want)
		eachMessage(got.ProtoReflect(), func(m protoreflect.Message) {
			for field := range m.Range {
				if slices.Contains(added, field.FullName()[len("ioplan.v1."):]) {
					m.Clear(field)
				}
			}
		})
		if proto.Equal(got, want) {
			t.Errorf("the server left the new fields out of %v", want)
		}
		if new(backfill.Filler).Fill(got); !proto.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestEachSolverHasItsOwnStyle(t *testing.T) {
	own := workers.Solvers()
	colors := map[string]bool{}
	for _, info := range own {
		if colors[info.GetColor()] || len(info.GetColor()) != len("#rrggbb") || info.GetLineStyle() == 0 || len(info.GetFeatures()) == 0 {
			t.Errorf("the entry is %v", info)
		}
		colors[info.GetColor()] = true
	}
	released := []*pb.SolverInfo{{Solver: pb.Solver_SOLVER_AUTO}}
	if got := backfill.Styles(released, own); !slices.Equal(got, own) {
		t.Errorf("for a server that gives no colours: %v", got)
	}
}
