package prefetcher

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/ioplan/ioplan/solver/realunits"
)

// Block describes a block to a [Source].
type Block struct {
	// ID is the block's id in the instance, or its number in the workload.
	ID int64
	// Name is empty if the instance has no names.
	Name string
	// Round is above 0 only for the temporary blocks of a repeated workload's later rounds, which are blocks of their own.
	Round int
	// Size is in bytes.
	Size int64
}

// String returns the name, or else the id, and any round.
func (b Block) String() string {
	text := strconv.FormatInt(b.ID, 10)
	if b.Name != "" {
		text = strconv.Quote(b.Name)
	}
	if b.Round > 0 {
		text += fmt.Sprintf(" of round %d", b.Round)
	}
	return text
}

// Plan is a replayed schedule, with what each action and step waits for. It never changes, and can be run many times.
type Plan struct {
	problem   *realunits.Problem
	blocks    []Block
	actions   []action
	needs     []int // By step: how many actions must have been taken before it begins.
	elapsed   time.Duration
	peakBytes int64
}

type action struct {
	block     int32
	kind      realunits.Kind
	afterStep int
	// A lane is the queue of a disk, or of one direction of a duplex disk. A transfer starts once its lane has had
	// afterTransfers completions.
	lane, afterTransfers int
}

// NewPlan prepares a schedule from the solver library. It fails with a [*realunits.Violation] if the schedule is faulty.
func NewPlan(ctx context.Context, problem *realunits.Problem, schedule realunits.Schedule) (*Plan, error) {
	p := &Plan{problem: problem, actions: make([]action, 0, len(schedule))}
	for number, b := range problem.Blocks() {
		original, round := problem.Origin(int32(number))
		p.blocks = append(p.blocks, Block{ID: int64(original), Round: round, Size: b.Size})
	}
	ends := map[int][]int64{} // By lane. They rise, since a lane's transfers take turns and have one latency.
	cost, err := realunits.Replay(ctx, problem, schedule, realunits.ReplayOptions{AllowUnrequested: true, OnAction: func(e realunits.Event) {
		a := action{block: e.Block, kind: e.Kind, afterStep: e.AfterStep, lane: 2 * int(e.Disk)}
		if e.Kind == realunits.Write && problem.Disks()[e.Disk].Duplex {
			a.lane++
		}
		if e.Kind == realunits.Fetch || e.Kind == realunits.Write {
			a.afterTransfers, _ = slices.BinarySearch(ends[a.lane], e.Start+1)
			ends[a.lane] = append(ends[a.lane], e.End)
		}
		p.actions = append(p.actions, a)
	}})
	if err != nil {
		return nil, err
	}
	p.elapsed, p.peakBytes = time.Duration(cost.Elapsed), cost.PeakBytes
	p.findNeeds()
	return p, nil
}

// findNeeds finds for each step the last action before it on any of its blocks. A write does not hold up a step that only
// reads the block, and is the one action on a step's block that may come while the step runs.
func (p *Plan) findNeeds() {
	starts, uses, accesses := p.problem.Starts(), p.problem.Uses(), p.problem.Accesses()
	beforeRead, beforeChange := make([]int, len(p.blocks)), make([]int, len(p.blocks))
	p.needs = make([]int, len(starts)-1)
	taken := 0
	for step := range p.needs {
		for taken < len(p.actions) && p.actions[taken].afterStep <= step {
			a := p.actions[taken]
			taken++
			beforeChange[a.block] = taken
			if a.kind != realunits.Write {
				beforeRead[a.block] = taken
			}
		}
		for use := starts[step]; use < starts[step+1]; use++ {
			before := beforeChange
			if accesses[use] == realunits.Read {
				before = beforeRead
			}
			p.needs[step] = max(p.needs[step], before[uses[use]])
		}
	}
}

// Blocks returns every block that a source may be asked for. The caller must not change the slice.
func (p *Plan) Blocks() []Block { return p.blocks }

// StepCount returns the number of steps, over all rounds.
func (p *Plan) StepCount() int { return len(p.needs) }

// Elapsed returns the predicted time from the end of [Start] to the end of the last step.
func (p *Plan) Elapsed() time.Duration { return p.elapsed }
