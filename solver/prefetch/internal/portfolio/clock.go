package portfolio

import (
	"context"
	"time"

	"github.com/ioplan/ioplan/solver/internal/effort"
	"github.com/ioplan/ioplan/solver/prefetch"
)

const (
	// finishCost is the time to turn a plan into a replayed schedule, in times that the first plan took.
	finishCost = 2
	// planCost is the work of the first plan, for each request.
	planCost = 100 * time.Nanosecond
)

// clock is what a run decides by. It shows the time since the run began or, under a work limit, the work counted.
type clock struct {
	began     time.Time
	timeLimit time.Duration // 0 if there is only a work limit.
	counts    bool          // Whether there is a work limit.
	meter     context.Context

	limit    time.Duration // The limit, as the clock shows it.
	deadline time.Duration // When the turns must end for the run to end by then.
}

func newClock(opts prefetch.Options, defaultLimit time.Duration) clock {
	c := clock{began: time.Now(), timeLimit: max(opts.TimeLimit, 0), counts: opts.WorkLimit > 0, limit: opts.WorkLimit}
	if !c.counts {
		if c.timeLimit == 0 {
			c.timeLimit = defaultLimit
		}
		c.limit = c.timeLimit
	}
	return c
}

// start returns the context for the turns. It must be called once the first plan is made.
func (c *clock) start(ctx context.Context, requests int) (context.Context, context.CancelFunc) {
	var timeLeft, workLeft time.Duration
	if first := time.Since(c.began); c.timeLimit > 0 {
		c.deadline = c.timeLimit - finishCost*first
		timeLeft = max(c.deadline-first, 1)
	}
	if c.counts {
		c.deadline = c.limit - (1+finishCost)*planCost*time.Duration(requests)
		workLeft = max(c.deadline, 1)
	}
	ctx, stop := effort.Within(ctx, timeLeft, workLeft)
	c.meter = ctx
	return ctx, stop
}

func (c *clock) now() time.Duration {
	if c.counts {
		return effort.Spent(c.meter)
	}
	return time.Since(c.began)
}

// part returns a part of the limit.
func (c *clock) part(fraction float64) time.Duration {
	return time.Duration(fraction * float64(c.limit))
}

// within returns a context that ends when the clock has moved on by the given amount.
func (c *clock) within(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	if c.counts {
		return effort.Limit(ctx, d)
	}
	return context.WithTimeout(ctx, d)
}
