package server_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/server"
	"github.com/ioplan/ioplan/solver/vod"
	"github.com/ioplan/ioplan/workers"
)

const (
	fileJSON  = `"read_time": "0.010s", "process_time": "0.011s", "rotation_time": "0.032s"`
	tableJSON = `"levels": [4, 16], "rows": [{"size": 4}, {"size": 8, "k": 1}, {"size": 16, "k": 1}]`
	scanJSON  = `"file": {"organization": "CAFS_ORGANIZATION_HASHED", "record_count": 1000}, "query": {"operation": "CAFS_OPERATION_SCAN"}`
	// endlessDesignJSON has far too many tables to rule out.
	endlessDesignJSON = `{"levels": [4096, 1048576], "min_block": 8, "max_rows": 60, "node_limit": 1e15, "time_limit": "3600s",
		"histogram": [{"size": 9}, {"size": 101}, {"size": 103}, {"size": 1013}, {"size": 4099}, {"size": 4111}, {"size": 5003}]}`
)

// modelRequests holds a small, valid request for each RPC of the analytic services.
var modelRequests = map[string]string{
	"BufferService/SizeSequential":      `{` + fileJSON + `, "block_count": 40, "tracks_per_cylinder": 2, "max_process_time": "1s"}`,
	"BufferService/SizeVod":             `{"system": {}, "streams": 10}`,
	"BufferService/TabulateVod":         `{"system": {"transfer_bits_per_second": 9e6}}`,
	"BufferService/EstimateVodCapacity": `{"system": {}, "memory_bytes": 1e9}`,
	"BufferService/SimulateVod":         `{"system": {}, "duration": "5s"}`,
	"BuddyService/CheckBuddyTable":      `{` + tableJSON + `, "histogram": [{"size": 3}]}`,
	"BuddyService/DesignBuddyTable":     `{"levels": [4, 16], "histogram": [{"size": 3}], "min_block": 1, "max_rows": 5}`,
	"BuddyService/SimulateBuddyTable":   `{` + tableJSON + `, "histogram": [{"size": 3}], "allocations": 10}`,
	"CafsService/EstimateCafs":          `{"device": {}, ` + scanJSON + `}`,
	"CafsService/SweepCafs":             `{` + scanJSON + `, "record_counts": [1, 2], "cell_tracks": [1]}`,
	"CafsService/AdviseCafs":            `{"file": {"record_count": 1000}, "mix": [{"query": {"operation": "CAFS_OPERATION_SKIP"}}]}`,
}

// modelMessages returns the request that the JSON stands for, and an empty response, for an RPC such as "CafsService/SweepCafs".
func modelMessages(t *testing.T, rpc, text string) (request, response proto.Message) {
	t.Helper()
	found, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName("ioplan.v1." + strings.Replace(rpc, "/", ".", 1)))
	if err != nil {
		t.Fatal(err)
	}
	method := found.(protoreflect.MethodDescriptor)
	kind, err := protoregistry.GlobalTypes.FindMessageByName(method.Input().FullName())
	if err != nil {
		t.Fatal(err)
	}
	return fromJSON(t, kind.New().Interface(), text), dynamicpb.NewMessage(method.Output())
}

func TestModelsRefuseBadInputBeforeTheyQueue(t *testing.T) {
	engine := workers.NewEngine(workers.Config{})
	c := testserver.Start(t, server.Config{Engine: engine})
	type refusal struct {
		rpc, request string
		code         codes.Code
		text         string
	}
	const invalid, limit = codes.InvalidArgument, codes.ResourceExhausted
	for _, r := range []refusal{
		{"BufferService/SizeSequential", `{"read_time": "0.033s", "process_time": "1s", "rotation_time": "0.032s", "block_count": 4}`, invalid, "read_time is 33ms"},
		{"BufferService/SizeSequential", `{` + fileJSON + `, "block_count": "9223372036854775807"}`, invalid, "overflow"},
		{"BufferService/SizeSequential", `{` + fileJSON + `, "block_count": 100000001}`, limit, "block_count is 100000001"},
		{"BufferService/SizeSequential", `{` + fileJSON + `, "block_count": 9, "max_process_time": "0s"}`, invalid, "max_process_time is 0s"},
		{"BufferService/SizeSequential", `{` + fileJSON + `, "block_count": 9, "max_process_time": "1s", "buffer_counts": [0]}`, invalid, "buffer_counts[0] is 0"},
		{"BufferService/SizeVod", `{"streams": 80}`, invalid, "streams is 80; it must be from 0 to 79"},
		{"BufferService/SizeVod", `{"system": {"transfer_bits_per_second": 1.5e6}}`, invalid, "above the playback rate"},
		{"BufferService/SizeVod", `{"system": {"alpha": 0}}`, invalid, "system.alpha is 0"},
		{"BufferService/TabulateVod", `{"first_streams": 80}`, invalid, "first_streams is 80"},
		{"BufferService/EstimateVodCapacity", `{}`, invalid, "memory_bytes is 0"},
		{"BufferService/SimulateVod", `{"arrivals_per_day": 1e9}`, limit, "arrivals"},
		{"BuddyService/CheckBuddyTable", `{"levels": [128, 1000], "rows": [{"size": 1000}]}`, invalid, "levels[1] is 1000"},
		{"BuddyService/DesignBuddyTable", `{"levels": [8], "histogram": [{"size": 9}], "min_block": 1, "max_rows": 5}`, invalid, "histogram[0].size is 9"},
		{"BuddyService/SimulateBuddyTable", `{"levels": [8], "rows": [{"size": 4}], "histogram": [{"size": 1}]}`, invalid, "rows[0].size is 4"},
		{"BuddyService/SimulateBuddyTable", `{` + tableJSON + `, "operations": [{"allocate": 3}, {"free": 0}, {"free": 0}]}`, invalid, "operations[2].free"},
		{"BuddyService/SimulateBuddyTable", `{` + tableJSON + `, "operations": [{}]}`, invalid, "operations[0] is empty"},
		{"BuddyService/SimulateBuddyTable", `{` + tableJSON + `, "operations": [{"allocate": 3}], "load": 1}`, invalid, "one or the other"},
		{"CafsService/EstimateCafs", `{}`, invalid, "file.organization"},
		{"CafsService/EstimateCafs", `{` + strings.Replace(scanJSON, "SCAN", "SKIP", 1) + `}`, invalid, "the model lacks this combination"},
		{"CafsService/SweepCafs", `{` + scanJSON + `, "cell_tracks": [1, 3]}`, invalid, "cell_tracks[1] is 3"},
		{"CafsService/AdviseCafs", `{"file": {"record_count": 1}}`, invalid, "mix is empty"},
	} {
		request, response := modelMessages(t, r.rpc, r.request)
		testserver.WantError(t, c.Conn().Invoke(t.Context(), "/ioplan.v1."+r.rpc, request, response), r.code, r.text)
		if _, err := engine.Check(t.Context(), request, nil); err == nil {
			t.Errorf("%s %s would be accepted as a job", r.rpc, r.request)
		}
	}
}

// spoilEach calls try once for each number in a message and its parts, with that number made invalid.
func spoilEach(m protoreflect.Message, try func(protoreflect.FieldDescriptor)) {
	bad := map[protoreflect.Kind][]any{
		protoreflect.DoubleKind: {math.NaN(), math.Inf(1), -1.0},
		protoreflect.Int32Kind:  {int32(-1)},
		protoreflect.Int64Kind:  {int64(math.MinInt64)},
		protoreflect.EnumKind:   {protoreflect.EnumNumber(99)},
	}
	for i := range m.Descriptor().Fields().Len() {
		field := m.Descriptor().Fields().Get(i)
		values, old, had := bad[field.Kind()], m.Get(field), m.Has(field)
		switch {
		case field.IsList():
			if had && field.Message() != nil {
				spoilEach(old.List().Get(0).Message(), try)
			}
			continue
		case field.Message() != nil && field.Message().Name() == "Duration":
			values = []any{durationpb.New(-1).ProtoReflect(), (&durationpb.Duration{Seconds: 1, Nanos: -1}).ProtoReflect()}
		case field.Message() != nil && had:
			spoilEach(old.Message(), try)
		}
		for _, value := range values {
			m.Set(field, protoreflect.ValueOf(value))
			try(field)
			if m.Clear(field); had {
				m.Set(field, old)
			}
		}
	}
}

func TestModelsNameEveryFieldThatIsOutOfRange(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	for rpc, text := range modelRequests {
		request, response := modelMessages(t, rpc, text)
		invoke := func() error { return c.Conn().Invoke(t.Context(), "/ioplan.v1."+rpc, request, response) }
		if err := invoke(); err != nil {
			t.Fatalf("%s: %v", rpc, err)
		}
		spoilEach(request.ProtoReflect(), func(field protoreflect.FieldDescriptor) {
			name := string(field.Name())
			ignored := map[string]bool{ // Each is replaced by a list, or is reported in a result.
				"CafsService/SweepCafs record_count": true, "CafsService/SweepCafs cell_tracks": true, "BuddyService/CheckBuddyTable k": true,
				"CafsService/AdviseCafs organization": true, "CafsService/AdviseCafs cell_tracks": true,
			}
			if !ignored[rpc+" "+name] {
				t.Run(rpc+"/"+name, func(t *testing.T) { testserver.WantError(t, invoke(), codes.InvalidArgument, name+" ") })
			}
		})
	}
}

func TestVodTableComesInPagesThatAStockClientAccepts(t *testing.T) {
	c := testserver.Start(t, server.Config{})
	request := &pb.TabulateVodRequest{System: &pb.VodSystem{TransferBitsPerSecond: new(1200.5 * 1.5e6)}}
	table, err := c.TabulateVod(t.Context(), request)
	if err != nil || len(table.GetRows()) != 1201 || proto.Size(table) < 4<<20 || table.NextStreams != nil || request.GetFirstStreams() != 0 {
		t.Fatalf("got %d rows in %d bytes, and %v", len(table.GetRows()), proto.Size(table), err)
	}
	for _, n := range []int32{0, 500, 1190} {
		size, err := c.SizeVod(t.Context(), &pb.SizeVodRequest{System: request.GetSystem(), Streams: n, ExpectedStreams: 7})
		if row := table.GetRows()[n]; err != nil || row.GetStreams() != n || row.GetBits()[7] != size.GetSafeBits() {
			t.Errorf("row %d has %g bits, but got %v, %v", n, row.GetBits()[7], size, err)
		}
	}

	request.System.TransferBitsPerSecond = new((vod.MaxStreams + 0.5) * 1.5e6)
	for page, err := range c.TabulateVodPages(t.Context(), request) {
		if err != nil || page.NextStreams == nil {
			t.Errorf("the first page of the largest table: %v", err)
		}
		break
	}
}

func TestCancelledModelsGiveBackTheirWorker(t *testing.T) {
	engine := workers.NewEngine(workers.Config{Workers: 1})
	c := testserver.Start(t, server.Config{Engine: engine})
	for rpc, text := range map[string]string{
		"BufferService/SizeSequential":  `{` + fileJSON + `, "block_count": 1e8}`,
		"BufferService/SimulateVod":     `{"runs": 200, "arrivals_per_day": 100}`,
		"BuddyService/DesignBuddyTable": endlessDesignJSON,
	} {
		request, response := modelMessages(t, rpc, text)
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			for engine.Load().BusyWorkers == 0 && ctx.Err() == nil {
				time.Sleep(time.Millisecond)
			}
			cancel()
		}()
		testserver.WantError(t, c.Conn().Invoke(ctx, "/ioplan.v1."+rpc, request, response), codes.Canceled)
		if err := engine.AwaitWorker(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
}

// BenchmarkModels times each call over loopback.
func BenchmarkModels(b *testing.B) {
	c := testserver.Start(b, server.Config{})
	micros := func(n time.Duration) *durationpb.Duration { return durationpb.New(n * time.Microsecond) }
	benchmarkModel(b, c, "vod_size", (*client.Client).SizeVod, &pb.SizeVodRequest{Streams: 10, ExpectedStreams: 4})
	benchmarkModel(b, c, "cafs_estimate", (*client.Client).EstimateCafs, &pb.EstimateCafsRequest{
		File:  &pb.CafsFile{Organization: pb.CafsOrganization_CAFS_ORGANIZATION_INDEXED, RecordCount: 32000},
		Query: &pb.CafsQuery{Operation: pb.CafsOperation_CAFS_OPERATION_DIRECT},
	})
	benchmarkModel(b, c, "million_blocks", (*client.Client).SizeSequential, &pb.SizeSequentialRequest{
		ReadTime: micros(20), ProcessTime: micros(25), RotationTime: micros(8333), BlockCount: 1e6,
	})
	benchmarkModel(b, c, "buddy_design", (*client.Client).DesignBuddyTable, &pb.DesignBuddyTableRequest{
		Levels: []int64{128, 1024, 10240}, Histogram: []*pb.BuddyDemand{{Size: 50}, {Size: 150}}, MinBlock: 16, MaxRows: 15,
	})
	benchmarkModel(b, c, "five_days_of_video", (*client.Client).SimulateVod, &pb.SimulateVodRequest{
		System: &pb.VodSystem{Method: pb.VodMethod_VOD_METHOD_GSS}, Runs: new(int32(5)), ZipfTheta: new(0.0),
	})
}

func benchmarkModel[Request, Response any](
	b *testing.B, c *client.Client, name string, call func(*client.Client, context.Context, Request) (Response, error), request Request,
) {
	b.Run(name, func(b *testing.B) {
		for b.Loop() {
			if _, err := call(c, b.Context(), request); err != nil {
				b.Fatal(err)
			}
		}
	})
}
