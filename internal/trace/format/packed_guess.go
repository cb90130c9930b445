package format

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"slices"
	"strings"
)

// GuessPacked returns the forms of packed ids that suit some bytes and their file's name, and why they may be something
// else, or "". There are two forms only if it cannot choose.
func GuessPacked(head []byte, name string) (forms []*Format, doubt string) {
	for _, f := range []*Format{u32BE, u64BE} {
		if strings.Contains(name, f.Hint) {
			return []*Format{f}, ""
		}
	}
	words := unpackIDs(head, 4, le)
	size, little, big := 4, U32, u32BE
	halfIsZero := len(words) >= 16 && len(words)%2 == 0 && isConstant(words, 2, 0) != isConstant(words, 2, 1) &&
		(isConstant(words, 2, 0) && words[0] == 0 || isConstant(words, 2, 1) && words[1] == 0)
	named := strings.Contains(name, U64.Hint)
	if named || halfIsZero && !strings.Contains(name, U32.Hint) {
		size, little, big = 8, U64, u64BE
	}
	ours, theirs := judgeIDs(unpackIDs(head, size, le)), judgeIDs(unpackIDs(head, size, be))
	f := little
	if theirs.beats(ours) {
		f, ours, theirs = big, theirs, ours
	}
	switch period := periodOf(words); {
	case size == 8 && !named && len(words) < 64:
		return []*Format{f, U32}, ""
	case size == 8 && !named:
		doubt = "the only sign is that every second 32-bit word is 0"
	case f == little && strings.Contains(name, f.Hint), ours.runsOn():
	case size == 4 && period > 0:
		doubt = fmt.Sprintf("it looks like records of %d bytes", 4*period)
	case ours.repeats == 0:
		doubt = "none of the first ids repeats"
	case ours.meanBits+6 > theirs.meanBits || f == big:
		doubt = "the ids do not show their byte order for sure"
	}
	return []*Format{f}, doubt
}

func unpackIDs(head []byte, size int, order binary.ByteOrder) []uint64 {
	ids := make([]uint64, len(head)/size)
	for i := range ids {
		if ids[i] = uint64(order.Uint32(head[size*i:])); size == 8 {
			ids[i] = order.Uint64(head[size*i:])
		}
	}
	return ids
}

// evidence says how much some numbers look like the ids of a trace.
type evidence struct {
	n, repeats int
	followers  int // Those that are one more than the last, or a sector, a page or the like more.
	meanBits   float64
	dense      bool // Whether every bit below the highest is used.
}

func judgeIDs(ids []uint64) evidence {
	e := evidence{n: len(ids)}
	var used uint64
	for i, id := range ids {
		if step := id - ids[max(i-1, 0)]; bits.OnesCount64(step) == 1 && step <= 1<<16 && id%step == 0 {
			e.followers++
		}
		used |= id
		e.meanBits += float64(bits.Len64(id)) / float64(len(ids))
	}
	e.dense = used&(used+1) == 0
	slices.Sort(ids)
	e.repeats = e.n - len(slices.Compact(ids))
	return e
}

func (e evidence) runsOn() bool { return e.followers >= max(4, e.n/20) }

func (e evidence) beats(other evidence) bool {
	if e.runsOn() || other.runsOn() {
		return e.followers > 2*other.followers
	}
	return e.meanBits+4 <= other.meanBits && (e.dense || e.n < 64)
}

// isConstant reports whether the words at one place in each period are all the same.
func isConstant(words []uint64, period, place int) bool {
	for i := place; i < len(words); i += period {
		if words[i] != words[place] {
			return false
		}
	}
	return true
}

// periodOf returns the number of words in a record, if the words seem to be the fields of records, or else 0. Some field is
// then constant, or values recur only in their own field.
func periodOf(words []uint64) int {
	var distances []int
	last := map[uint64]int{}
	for i, word := range words {
		if at, seen := last[word]; seen && word > 1 {
			distances = append(distances, i-at)
		}
		last[word] = i
	}
	for period := 2; period <= 32 && 8*period <= len(words) && len(last) > 1; period++ {
		stray := 0
		for _, distance := range distances {
			stray += min(distance%period, 1)
		}
		found := len(distances) >= 16 && 50*stray < len(distances)
		for place := range period {
			found = found || isConstant(words, period, place)
		}
		if found {
			return period
		}
	}
	return 0
}
