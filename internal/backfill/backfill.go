// Package backfill is the one place that fills in what the first release left out of its replies and stored results.
//
// That release knew only the unit model, where a request takes 1 and every fetch takes fetch_time, so the missing figures
// follow from the others. Everything else reads them from the response.
package backfill

import (
	"slices"

	"github.com/ioplan/ioplan/internal/problems"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Filler completes the messages of one reply in the order in which they come. The zero value is ready.
type Filler struct {
	fetchTime int64 // That of the latest result, if it was incomplete. Its schedule may follow.
}

// Fill completes any results and schedules in a message, and leaves complete ones alone.
func (f *Filler) Fill(message any) {
	switch m := message.(type) {
	case *pb.SolveResponse:
		f.solve(m)
	case *pb.VerifyResponse:
		if m.GetValid() && m.GetTotalServiceTime() == 0 {
			m.TotalServiceTime = m.GetElapsedTime() - m.GetStallTime()
		}
	case *pb.CompareResponse:
		f.compare(m)
	case *pb.ScheduleChunk:
		f.fetches(m.GetFetches())
	case *pb.Answer:
		f.Fill(problems.Response(m))
	case *pb.SolveStreamResponse:
		f.solve(m.GetResult())
		f.Fill(m.GetSchedule())
	case *pb.VerifyStreamResponse:
		f.Fill(m.GetResult())
	case *pb.CompareStreamResponse:
		f.Fill(m.GetResult())
	case *pb.StreamJobResultResponse:
		f.Fill(m.GetAnswer())
		f.Fill(m.GetSchedule())
	case interface{ GetAnswer() *pb.Answer }:
		f.Fill(m.GetAnswer())
	}
}

func (f *Filler) solve(r *pb.SolveResponse) {
	if r == nil {
		return
	}
	if f.fetchTime = 0; r.GetTotalServiceTime() != 0 {
		return
	}
	f.fetchTime, r.TotalServiceTime = r.GetFetchTime(), r.GetRequestCount()
	if f.fetchTime > 0 {
		r.LruFetchCount = r.GetLruStallTime() / f.fetchTime // On demand, each fetch is waited for in full.
	}
	for _, disk := range r.GetDisks() {
		disk.BusyTime = disk.GetFetchCount() * f.fetchTime
	}
	f.fetches(r.GetSchedule())
}

func (f *Filler) fetches(schedule []*pb.Fetch) {
	if f.fetchTime == 0 {
		return
	}
	for _, fetch := range schedule {
		fetch.End = fetch.GetStart() + f.fetchTime
	}
}

func (f *Filler) compare(r *pb.CompareResponse) {
	if r == nil || r.GetTotalServiceTime() != 0 {
		return
	}
	r.TotalServiceTime = r.GetRequestCount()
	for _, row := range r.GetRows() {
		f.solve(row.GetResult())
	}
	for _, least := range r.GetLeastCaches() {
		if least.GetFailure() == nil {
			least.ElapsedTime = r.GetRequestCount() + least.GetStallTime()
		}
	}
}

// Styles returns the solvers that a server listed, each with a colour and a line style. Where it gave none, or did not
// list a solver, the entry is that of this release.
func Styles(listed, own []*pb.SolverInfo) []*pb.SolverInfo {
	styled := slices.DeleteFunc(slices.Clone(listed), func(info *pb.SolverInfo) bool { return info.GetColor() == "" })
	for _, info := range own {
		if !slices.ContainsFunc(styled, func(other *pb.SolverInfo) bool { return other.GetSolver() == info.GetSolver() }) {
			styled = append(styled, info)
		}
	}
	return styled
}
