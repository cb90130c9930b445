package jobs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ioplan/ioplan/workers/jobs/internal/bus"
	"github.com/ioplan/ioplan/workers/jobs/internal/datadir"
	"github.com/ioplan/ioplan/workers/jobs/internal/lifecycle"
)

// Findings is what a data directory holds, and what it has lost.
type Findings struct {
	// Damaged is set if a server would refuse the directory. Faults then says why.
	Damaged bool     `json:"damaged"`
	Faults  []string `json:"faults"`
	// Warnings name what is odd, but no proof of loss.
	Warnings []string `json:"warnings"`
	// Jobs and Traces count those that a salvage keeps.
	Jobs   int `json:"jobs"`
	Traces int `json:"traces"`
	// Losses lists the jobs and traces that are not as they were acknowledged.
	Losses []Loss `json:"losses"`
}

// Loss is a job or a trace that has suffered.
type Loss struct {
	// Kind is "job" or "trace".
	Kind string `json:"kind"`
	ID   string `json:"id"`
	// Name is empty if it had none, or that is lost too.
	Name string `json:"name"`
	// Kept is set if a salvage keeps what is left of it.
	Kept bool `json:"kept"`
	// Detail says what is lost, and what follows from that.
	Detail string `json:"detail"`
}

// Check reads a data directory that no server is using, and changes nothing. Damage is no error.
func Check(ctx context.Context, dir string) (found Findings, err error) {
	err = datadir.Inspect(dir, describe, func(report *datadir.Report) (err error) {
		found, err = sift(ctx, report, func(*record) error { return nil })
		return err
	})
	return found, err
}

// Salvage is [Check], and also copies all that is intact into a directory that is new or empty.
func Salvage(ctx context.Context, dir, into string) (found Findings, err error) {
	if err := checkTarget(dir, into); err != nil {
		return found, err
	}
	err = datadir.Inspect(dir, describe, func(report *datadir.Report) error {
		target, err := bus.Open(ctx, bus.Config{DataDir: into, Describe: describe, Quota: math.MaxInt64, Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			return err
		}
		defer target.Close()
		if err := target.SetUnfinished(true); err != nil {
			return err
		}
		if found, err = sift(ctx, report, func(r *record) error { return copyRecord(ctx, report, r, target) }); err != nil {
			return err
		}
		return target.SetUnfinished(false)
	})
	return found, err
}

func checkTarget(dir, into string) error {
	entries, err := os.ReadDir(into)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != "lost+found" }) {
		return fmt.Errorf("%s is not empty; give a new directory to salvage into", into)
	}
	from, fromErr := filepath.Abs(dir)
	to, toErr := filepath.Abs(into)
	if strings.HasPrefix(to, from+string(filepath.Separator)) {
		return fmt.Errorf("%s lies within %s, which must stay as it is; give a directory elsewhere", into, dir)
	}
	return errors.Join(fromErr, toErr)
}

func copyRecord(ctx context.Context, report *datadir.Report, r *record, target *bus.Bus) error {
	for _, p := range r.payloads() {
		for number := range p.Pieces {
			piece, err := report.Piece(p.Name, number)
			if err == nil {
				err = target.PutPiece(ctx, p.Name, number, piece)
			}
			if err != nil {
				return err
			}
		}
	}
	value, err := r.encode()
	if err == nil {
		_, err = target.Create(ctx, r.key, value, 0, r.Format)
	}
	return err
}

// sift passes to keep each record that is worth keeping, mended so that it names no data that is lost.
func sift(ctx context.Context, report *datadir.Report, keep func(*record) error) (Findings, error) {
	found := Findings{
		Damaged: report.Damaged(), Faults: append([]string{}, report.Faults...), Warnings: append([]string{}, report.Warnings...), Losses: []Loss{},
	}
	note := func(key, name string, kept bool, detail string) {
		k, id, _ := strings.Cut(key, ".")
		found.Losses = append(found.Losses, Loss{Kind: k, ID: id, Name: name, Kept: kept, Detail: detail})
	}
	for _, key := range report.Lost {
		note(key, "", false, "nothing is left of it")
	}
	traces := map[string]bool{}
	for _, stored := range report.Records {
		traces[stored.Key] = len(stored.Broken) == 0
	}
	for _, stored := range report.Records {
		value, err := report.Value(stored)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return found, err
		}
		r, err := decode(bus.Entry{Key: stored.Key, Value: value})
		if err != nil {
			note(stored.Key, "", false, "its record cannot be read")
			continue
		}
		kept, detail := r.mend(stored)
		if id := r.job.GetTraceId(); kept && id != "" && !r.Life.State.Final() && !traces[traceKind.key(id)] {
			detail = strings.TrimPrefix(detail+"; it needs the lost trace "+id+", so upload that to a server with --no-jobs first", "; ")
		}
		if detail != "" {
			note(r.key, r.job.GetName()+r.trace.GetName(), kept, detail)
		}
		if !kept {
			continue
		}
		if r.job != nil {
			found.Jobs++
		} else {
			found.Traces++
		}
		if err := keep(r); err != nil {
			return found, err
		}
	}
	return found, nil
}

// mend takes out of a record what is lost, and says what that was.
func (r *record) mend(stored datadir.Record) (kept bool, detail string) {
	broken := func(p bus.Payload) bool { return slices.Contains(stored.Broken, p.Name) }
	resultLost := broken(r.Answer) || broken(r.Schedule)
	switch {
	case r.trace != nil && broken(r.Input):
		return false, "its requests are lost; upload it again"
	case r.trace != nil && stored.Outdated:
		r.trace.ExpireTime = r.expiry()
		return true, "the time of its last use is lost; its retention starts again"
	case broken(r.Input) && (resultLost || !r.Life.State.Final()):
		return false, "its problem is lost; submit it again"
	case broken(r.Input):
		r.Input = bus.Payload{}
		return true, "its problem is lost, and its outcome is intact"
	case resultLost:
		r.requeue()
		return true, "its result is lost; it will run again"
	case stored.Outdated && !r.Life.State.Final():
		r.requeue()
		return true, "its latest state is lost; it will run again"
	case stored.Outdated:
		return true, "a later change to it is lost, such as a new job under its idempotency key"
	}
	return true, ""
}

func (r *record) requeue() {
	r.Life = lifecycle.Life{State: lifecycle.Queued, Attempts: r.Life.Attempts, Lost: r.Life.Lost}
	r.Answer, r.Schedule = bus.Payload{}, bus.Payload{}
	r.job.EndTime, r.job.ExpireTime, r.job.Progress = nil, nil, nil
}
