package jobs

import (
	"time"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// Stats is the state of the storage as this process last saw it.
type Stats struct {
	// Jobs counts the jobs in each state.
	Jobs map[pb.JobState]int
	// OldestQueued is how long ago the oldest queued job was submitted, or 0 if none is queued.
	OldestQueued time.Duration
	// LostAttempts counts the attempts that this process has taken from workers that vanished.
	LostAttempts int64
	// Bytes is what counts against the Quota.
	Bytes, Quota int64
}

// Stats does not wait for the storage.
func (s *Store) Stats() Stats {
	stats := Stats{Jobs: map[pb.JobState]int{}, LostAttempts: s.lostAttempts.Load(), Bytes: s.bus.Used(), Quota: s.config.Quota}
	s.index.look(func() {
		for _, r := range s.index.jobs {
			stats.Jobs[r.job.GetState()]++
		}
		if len(s.index.queued) > 0 {
			stats.OldestQueued = max(0, time.Since(s.index.queued[0].created()))
		}
	})
	return stats
}
