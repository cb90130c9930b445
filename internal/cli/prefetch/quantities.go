package prefetch

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/solver"
)

// traceFacts is what it takes to turn bytes and shares into blocks and requests.
type traceFacts struct {
	requests, blocks int64
	blockSize        int64 // In bytes; 0 if it is unknown.
}

// anyTrace stands in for a trace that has not been read, so that a mistyped flag is reported at once.
var anyTrace = traceFacts{requests: 1, blocks: 1, blockSize: 1}

// parseCache reads a cache size in blocks, in bytes or as a share of the footprint. The note shows any conversion.
func parseCache(text string, facts traceFacts) (blocks int64, note string, err error) {
	text = strings.TrimSpace(text)
	invalid := func(remedy string, args ...any) (int64, string, error) {
		return 0, "", solver.Invalid("cache_size", text, remedy, args...)
	}
	const forms = "it must be a number of blocks (1000), of bytes (64MiB), or a share of the trace's blocks (10%%)"
	switch {
	case strings.HasSuffix(text, "%"):
		share, err := units.ParseFraction(text)
		if err != nil || !(share > 0 && share <= 1e6) {
			return invalid(forms)
		}
		blocks = max(1, int64(math.Round(share*float64(facts.blocks))))
		return blocks, fmt.Sprintf("A cache of %s of the %d blocks holds %d.", text, facts.blocks, blocks), nil
	case strings.HasSuffix(strings.ToUpper(text), "B"):
		bytes, err := units.ParseBytes(text)
		switch {
		case err != nil:
			return invalid("%v", err)
		case facts.blockSize == 0:
			return invalid("the trace does not say how large a block is; give --block-size, or the cache in blocks")
		case bytes < facts.blockSize:
			return invalid("it must hold at least one block of %s", units.FormatBytes(facts.blockSize))
		}
		blocks = bytes / facts.blockSize
		return blocks, fmt.Sprintf("A cache of %s holds %d blocks of %s.", text, blocks, units.FormatBytes(facts.blockSize)), nil
	}
	if blocks, err = strconv.ParseInt(text, 10, 64); err != nil {
		return invalid(forms)
	}
	if blocks < 1 {
		return invalid("it must be at least 1")
	}
	return blocks, "", nil
}

// parseFetchTime reads a fetch time in time units, or as a duration that is divided by the service time and rounded.
func parseFetchTime(text string, service time.Duration) (fetchTime int64, note string, err error) {
	text = strings.TrimSpace(text)
	invalid := func(remedy string) (int64, string, error) {
		return 0, "", solver.Invalid("fetch_time", text, "%s", remedy)
	}
	const forms = "it must be a whole number of time units (8), or a duration (400us) together with --service-time"
	if strings.IndexFunc(text, unicode.IsLetter) < 0 {
		if fetchTime, err = strconv.ParseInt(text, 10, 64); err != nil {
			return invalid(forms)
		}
		if fetchTime < 1 {
			return invalid("it must be at least 1")
		}
		return fetchTime, "", nil
	}
	fetch, err := units.ParseDuration(text)
	if err != nil || service == 0 {
		return invalid(forms)
	}
	if fetch <= 0 {
		return invalid("it must be longer than 0")
	}
	ratio := float64(fetch) / float64(service)
	fetchTime = max(1, int64(math.Round(ratio)))
	note = fmt.Sprintf("A fetch of %s takes %s service times of %s", units.FormatDuration(fetch), units.FormatNumber(ratio), units.FormatDuration(service))
	if fetch%service != 0 {
		note += fmt.Sprintf(", rounded to %d (%+.1f%%)", fetchTime, 100*(float64(fetchTime)/ratio-1))
	}
	return fetchTime, note + ".", nil
}

// parseWarmup reads a number of requests, or a share of them.
func parseWarmup(text string, facts traceFacts) (int64, error) {
	if share, err := units.ParseFraction(text); err == nil && strings.HasSuffix(text, "%") && share >= 0 && share < 1 {
		return int64(share * float64(facts.requests)), nil
	}
	if count, err := units.ParseCount(text); err == nil && count >= 0 {
		return count, nil
	}
	return 0, solver.Invalid("warmup_count", text, "it must be a number of requests (100000) or a share of them below 100%% (20%%)")
}
