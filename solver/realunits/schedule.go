package realunits

import "fmt"

// Kind is what an action does to its block.
type Kind uint8

const (
	// Fetch takes the block's room and reads it. It must not be held, it must fit, and its disk must be free.
	Fetch Kind = iota
	// Allocate takes the room of a block that is not held, that fits, and whose next use creates it.
	Allocate
	// Write cleans a dirty block that is not being written and that no running step changes. Its disk must be free.
	Write
	// Drop frees the room of a block that has arrived, is clean or dead, and is neither in use nor being written.
	Drop
)

// String returns "fetch", "allocate", "write" or "drop".
func (k Kind) String() string {
	if k > Drop {
		return fmt.Sprintf("kind %d", uint8(k))
	}
	return [...]string{"fetch", "allocate", "write", "drop"}[k]
}

// Action is one entry of a schedule.
type Action struct {
	// Start is in nanoseconds.
	Start int64
	// Block is the number of the block.
	Block int32
	// Kind is what is done.
	Kind Kind
}

// Schedule lists actions in start order. Those that start together take effect in the order listed.
type Schedule []Action

// Rule names a rule of the model that a schedule can break.
type Rule int

// The rules, named for how they are broken.
const (
	StartOutOfRange Rule = iota + 1
	OutOfOrder
	UnknownAction
	UnknownBlock
	BlockPresent
	DiskBusy
	CacheFull
	BlockAbsent
	ContentNeeded
	BlockClean
	WriteUnderWay
	BlockInUse
	BlockDirty
	NeverFetched
)

var ruleTexts = map[Rule]string{
	StartOutOfRange: "a start time must be from 0 to 2^62",
	OutOfOrder:      "it starts before the action listed before it; list actions in start order",
	UnknownAction:   "an action must be a fetch, an allocate, a write or a drop",
	UnknownBlock:    "its block is neither used nor cached at the start",
	BlockPresent:    "its block is already in the cache or on its way",
	DiskBusy:        "its disk is still busy with an earlier transfer",
	CacheFull:       "its block does not fit in the cache; drop others first",
	BlockAbsent:     "its block is not in the cache, or has not arrived yet",
	ContentNeeded:   "the next use of its block is not a create, so the block must be fetched",
	BlockClean:      "its block is clean, so there is nothing to write",
	WriteUnderWay:   "its block is still being written",
	BlockInUse:      "the running step is using its block",
	BlockDirty:      "its block is dirty and not dead; write it first",
	NeverFetched:    "it needs a block that is not in the cache, and no later action brings it",
}

// String says how the rule was broken.
func (r Rule) String() string { return ruleTexts[r] }

// Violation is the first rule that a schedule breaks.
type Violation struct {
	// Rule is the rule broken.
	Rule Rule
	// Action is the index of the faulty action, or -1 if the rule is NeverFetched.
	Action int
	// Kind is the faulty action's.
	Kind Kind
	// Block is the faulty action's block, or the one that is never fetched.
	Block int32
	// Step is the index of the step that was to begin next.
	Step int
	// Time is when the rule was broken.
	Time int64
}

func (v *Violation) Error() string {
	if v.Rule == NeverFetched {
		return fmt.Sprintf("step %d at %d ns, block %d: %s", v.Step, v.Time, v.Block, v.Rule)
	}
	return fmt.Sprintf("action %d (%s block %d) at %d ns: %s", v.Action, v.Kind, v.Block, v.Time, v.Rule)
}
