package models

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/ioplan/ioplan/internal/textio"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver/buddy"
)

var asDemand = flagKind[*pb.BuddyDemand]{"SIZE[:WEIGHT]", func(text string) (d *pb.BuddyDemand, err error) {
	size, weight, weighted := strings.Cut(text, ":")
	d = &pb.BuddyDemand{}
	if d.Size, err = units.ParseBytes(size); err == nil && weighted {
		d.Weight, err = asOptional(asCount).parse(weight)
	}
	return d, err
}}

// buddyRows reads the rows that follow those of a table. A row without a k gets the one that adds up, if there is one.
func buddyRows(table *[]*pb.BuddyRow) flagKind[*pb.BuddyRow] {
	return flagKind[*pb.BuddyRow]{"SIZE[:K]", func(text string) (row *pb.BuddyRow, err error) {
		size, k, explicit := strings.Cut(text, ":")
		row = &pb.BuddyRow{}
		if row.Size, err = units.ParseBytes(size); err == nil && explicit {
			row.K, err = asSmallCount.parse(k)
		} else {
			row.K = impliedK(*table, row.GetSize())
		}
		return row, err
	}}
}

// impliedK returns the k with which a size can follow some rows, or 0.
func impliedK(rows []*pb.BuddyRow, size int64) int32 {
	right := slices.IndexFunc(rows, func(r *pb.BuddyRow) bool { return rows[len(rows)-1].GetSize()+r.GetSize() == size })
	if right < 0 {
		return 0
	}
	return int32(len(rows) - right)
}

// buddyRowsText writes a table as --table reads it, with a k only where another would be implied.
func buddyRowsText(rows []*pb.BuddyRow) string {
	texts := make([]string, len(rows))
	for i, row := range rows {
		if texts[i] = fmt.Sprint(row.GetSize()); row.GetK() != impliedK(rows[:i], row.GetSize()) {
			texts[i] += fmt.Sprint(":", row.GetK())
		}
	}
	return strings.Join(texts, ",")
}

// readBuddyWorkload reads lines of "alloc NAME SIZE" and "free NAME". A # starts a comment.
func readBuddyWorkload(path string, stdin io.Reader) ([]*pb.BuddyOperation, error) {
	input := stdin
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		input = file
	}
	w, lines, number := buddyWorkload{live: map[string]int64{}}, bufio.NewScanner(textio.NewReader(input)), 1
	for ; lines.Scan(); number++ {
		text, _, _ := strings.Cut(lines.Text(), "#")
		if err := w.add(strings.Fields(text)); err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", path, number, err)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("%s, line %d: %w", path, number, err)
	}
	if len(w.operations) == 0 {
		return nil, fmt.Errorf(`%s holds no operation; write lines like "alloc a 50" and "free a"`, path)
	}
	return w.operations, nil
}

type buddyWorkload struct {
	operations []*pb.BuddyOperation
	// live holds the index of the operation that allocated each name.
	live map[string]int64
}

func (w *buddyWorkload) add(words []string) error {
	op := &pb.BuddyOperation{}
	switch {
	case len(words) == 0:
		return nil
	case len(w.operations) == buddy.MaxOperations:
		return fmt.Errorf("a workload may have at most %s operations; cut it shorter", units.FormatCount(buddy.MaxOperations))
	case len(words) == 3 && words[0] == "alloc":
		if _, taken := w.live[words[1]]; taken {
			return fmt.Errorf("%.80q is allocated already; free it first, or use another name", words[1])
		}
		size, err := units.ParseBytes(words[2])
		if err != nil {
			return err
		}
		w.live[words[1]], op.Action = int64(len(w.operations)), &pb.BuddyOperation_Allocate{Allocate: size}
	case len(words) == 2 && words[0] == "free":
		index, allocated := w.live[words[1]]
		if !allocated {
			return fmt.Errorf("%.80q is not allocated; free each name once, after its alloc", words[1])
		}
		delete(w.live, words[1])
		op.Action = &pb.BuddyOperation_Free{Free: index}
	default:
		return fmt.Errorf(`%.80q is no operation; write "alloc NAME SIZE" or "free NAME"`, strings.Join(words, " "))
	}
	w.operations = append(w.operations, op)
	return nil
}
