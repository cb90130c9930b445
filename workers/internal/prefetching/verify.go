package prefetching

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/instance"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/workers/internal/pool"
)

const (
	unknownBlock  = -2 // A block number that the replay rejects.
	bytesPerFetch = 24 // With room for the list to grow.
)

var violationKinds = map[prefetch.Rule]pb.ViolationKind{
	prefetch.StartOutOfRange: pb.ViolationKind_VIOLATION_KIND_START_OUT_OF_RANGE,
	prefetch.OutOfOrder:      pb.ViolationKind_VIOLATION_KIND_OUT_OF_ORDER,
	prefetch.UnknownBlock:    pb.ViolationKind_VIOLATION_KIND_UNKNOWN_BLOCK,
	prefetch.BlockPresent:    pb.ViolationKind_VIOLATION_KIND_BLOCK_PRESENT,
	prefetch.DiskBusy:        pb.ViolationKind_VIOLATION_KIND_DISK_BUSY,
	prefetch.VictimAbsent:    pb.ViolationKind_VIOLATION_KIND_VICTIM_ABSENT,
	prefetch.CacheFull:       pb.ViolationKind_VIOLATION_KIND_CACHE_FULL,
	prefetch.NeverFetched:    pb.ViolationKind_VIOLATION_KIND_NEVER_FETCHED,
}

// PlanVerify reads and checks a request, and says how to answer it.
func PlanVerify(ctx context.Context, t Call, request *pb.VerifyRequest) (pool.Work, error) {
	if request.GetMaxExtraSlots() < 0 {
		return pool.Work{}, solver.Invalid("max_extra_slots", request.GetMaxExtraSlots(), "it must be at least 0")
	}
	r, err := t.newIntake(ctx, request.GetInstance(), nil)
	if err != nil {
		return pool.Work{}, err
	}
	// The schedule is numbered as it arrives, which needs the whole instance.
	var v *verification
	for chunk, err := range t.chunks {
		switch {
		case err != nil:
		case v == nil:
			if err = r.add(chunk); err == nil && len(chunk.GetSchedule()) > 0 {
				v, err = newVerification(ctx, r, request)
			}
		case instance.HasInstance(chunk):
			err = solver.Invalid("chunk", "a part of the instance after a part of the schedule", "send the schedule last")
		}
		if err == nil && v != nil {
			err = v.add(chunk.GetSchedule())
		}
		if err != nil {
			return pool.Work{}, err
		}
	}
	if v == nil {
		if v, err = newVerification(ctx, r, request); err != nil {
			return pool.Work{}, err
		}
	}
	return pool.SimpleWork(8*int64(v.problem.BlockCount())+16*int64(v.problem.DiskCount()), v.run), nil
}

// verification is a caller's schedule in block numbers.
type verification struct {
	task       *pool.Task
	input      *input
	problem    *prefetch.Problem
	idOfName   map[string]int64
	extraSlots int
	schedule   prefetch.Schedule
	count      int64
	// misfit is the first fetch that names an unknown block or the wrong disk. The replay cannot get past it, so the
	// schedule ends there.
	misfit *pb.Fetch
}

func newVerification(ctx context.Context, r *intake, request *pb.VerifyRequest) (*verification, error) {
	in, err := r.finish()
	if err != nil {
		return nil, err
	}
	v := &verification{task: r.task.Task, input: in, extraSlots: int(request.GetMaxExtraSlots())}
	if v.problem, err = in.ownProblem(ctx); err != nil {
		return nil, err
	}
	if err := v.task.Hold(v.task.Held() + bytesPerEntry*int64(len(in.names))); err != nil {
		return nil, err
	}
	v.idOfName = make(map[string]int64, len(in.names))
	for id, name := range in.names {
		if earlier, twice := v.idOfName[name]; twice {
			return nil, solver.Invalid(fmt.Sprintf("blocks.names[%d]", id), strconv.Quote(name),
				"blocks.names[%d] is the same; give each block its own name", earlier)
		}
		v.idOfName[name] = int64(id)
	}
	return v, v.add(request.GetSchedule())
}

func (v *verification) add(fetches []*pb.Fetch) error {
	v.count += int64(len(fetches))
	if v.misfit != nil {
		return nil
	}
	if err := v.task.Hold(v.task.Held() + bytesPerFetch*int64(len(fetches))); err != nil {
		return err
	}
	for _, given := range fetches {
		f := prefetch.Fetch{Start: given.GetStart(), Block: v.number(given.GetBlock(), given.GetBlockName()), Evict: prefetch.NoVictim}
		if hasVictim(given) {
			f.Evict = v.number(given.GetEvict(), given.GetEvictName())
		}
		if f.Block != unknownBlock && given.Disk != nil && given.GetDisk() != v.problem.Disks()[f.Block] {
			f.Block = unknownBlock
		}
		v.schedule = append(v.schedule, f)
		if f.Block == unknownBlock || f.Evict == unknownBlock {
			v.misfit = given
			break
		}
	}
	return nil
}

func hasVictim(f *pb.Fetch) bool { return f.Evict != nil || f.GetEvictName() != "" }

func (v *verification) number(id int64, name string) int32 {
	known := true
	if name != "" {
		id, known = v.idOfName[name]
	}
	if block, ok := v.problem.Block(id); ok && known {
		return block
	}
	return unknownBlock
}

func (v *verification) run(ctx context.Context) (*pb.VerifyResponse, error) {
	response := &pb.VerifyResponse{RequestCount: int64(len(v.problem.Requests())), FetchCount: v.count}
	cost, err := prefetch.Replay(ctx, v.problem, v.schedule, prefetch.ReplayOptions{MaxExtraSlots: v.extraSlots})
	if violation, ok := errors.AsType[*prefetch.Violation](err); ok {
		response.Violation = v.explain(violation)
		return response, nil
	}
	response.Valid, response.StallTime, response.ElapsedTime, response.ExtraSlots = true, cost.Stall, cost.Elapsed, int32(cost.ExtraSlots)
	response.TotalServiceTime = cost.Service
	return response, err
}

func (v *verification) explain(found *prefetch.Violation) *pb.Violation {
	p := v.problem
	out := &pb.Violation{Kind: violationKinds[found.Rule], Time: found.Time, RequestIndex: int64(found.Request)}
	if found.Rule == prefetch.NeverFetched {
		out.Message = fmt.Sprintf("request %d (block %s) at time %d: %s",
			found.Request, v.input.name(p.ID(p.Requests()[found.Request])), found.Time, found.Rule)
		return out
	}
	given, rule := v.misfit, found.Rule.String()
	if given == nil || found.Fetch < len(v.schedule)-1 {
		f := v.schedule[found.Fetch]
		given = &pb.Fetch{Block: p.ID(f.Block)}
		if f.Evict != prefetch.NoVictim {
			given.Evict = proto.Int64(p.ID(f.Evict))
		}
	}
	if block := v.number(given.GetBlock(), given.GetBlockName()); found.Rule == prefetch.UnknownBlock && block != unknownBlock {
		out.Kind = pb.ViolationKind_VIOLATION_KIND_WRONG_DISK
		rule = fmt.Sprintf("it names disk %d, but its block lies on disk %d", given.GetDisk(), p.Disks()[block])
	}
	what := "block " + v.text(given.GetBlock(), given.GetBlockName())
	if hasVictim(given) {
		what += ", evicting " + v.text(given.GetEvict(), given.GetEvictName())
	}
	out.FetchIndex = proto.Int64(int64(found.Fetch))
	out.Message = fmt.Sprintf("fetch %d (%s) at time %d: %s", found.Fetch, what, found.Time, rule)
	return out
}

func (v *verification) text(id int64, name string) string {
	if name != "" {
		return fmt.Sprintf("%.200q", name)
	}
	return v.input.name(id)
}
