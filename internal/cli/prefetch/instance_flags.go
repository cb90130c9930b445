package prefetch

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/present/schedulefile"
	"github.com/ioplan/ioplan/internal/trace"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
	"github.com/ioplan/ioplan/solver"
	"github.com/ioplan/ioplan/solver/prefetch"
)

// instanceFlags describe the cache and the disks.
type instanceFlags struct {
	lists        bool // Whether --cache and --disks take several values.
	caches       []string
	disks        []int32
	fetchTime    string
	serviceTime  string
	layout       pb.LayoutKind
	stripeUnit   int64
	diskMap      string
	initialCache []string
	warmup       string
}

func (f *instanceFlags) register(cmd *cobra.Command) {
	set := cmd.Flags()
	if f.lists {
		set.StringSliceVar(&f.caches, "cache", nil, "cache `SIZES`: blocks (1000), bytes (64MiB) or shares of the trace's blocks (10%)")
		set.Int32SliceVar(&f.disks, "disks", nil, "disk `COUNTS` (default 1)")
	} else {
		set.StringSliceVar(&f.caches, "cache", nil, "cache `SIZE`: blocks (1000), bytes (64MiB) or a share of the trace's blocks (10%)")
		set.Int32SliceVar(&f.disks, "disks", nil, "disk `COUNT` (default 1)")
	}
	set.StringVar(&f.fetchTime, "fetch-time", "", "`TIME` of a fetch: in requests served (8), or a duration (400us) with --service-time")
	set.StringVar(&f.serviceTime, "service-time", "", "`DURATION` of serving one request, such as 50us")
	flags.Enum(cmd, &f.layout, "layout", "how blocks lie on the disks: stripe (default), hash, or device as the trace names it")
	set.Int64Var(&f.stripeUnit, "stripe-unit", 1, "`BLOCKS` in one stripe")
	set.StringVar(&f.diskMap, "disk-map", "", "CSV `FILE` with the columns block and disk")
	set.StringSliceVar(&f.initialCache, "initial-cache", nil, "`BLOCKS` that are cached at the start")
	set.StringVar(&f.warmup, "warmup", "0", "`REQUESTS` (100000 or 20%) that only warm the cache, played by LRU")
}

// setting is the instance that the flags describe, without its trace.
type setting struct {
	// instance has the first of the cache sizes and disk counts.
	instance    *pb.Instance
	cacheSizes  []int64
	diskCounts  []int32
	serviceTime time.Duration // 0 if it was not given.
	notes       []string
}

// resolve reads the flags, all but those that name blocks.
func (f *instanceFlags) resolve(cmd *cobra.Command, facts traceFacts) (*setting, error) {
	s := &setting{instance: &pb.Instance{}, diskCounts: f.disks}
	switch {
	case len(f.caches) == 0 && !cmd.Flags().Changed("stall-target"):
		return nil, solver.Invalid("cache_size", "missing", "give it as --cache 1000, --cache 64MiB or --cache 10%%")
	case f.fetchTime == "":
		return nil, solver.Invalid("fetch_time", "missing", "give --fetch-time 8 if a fetch takes as long as serving 8 requests")
	case !f.lists && len(f.caches) > 1:
		return nil, solver.Invalid("cache_size", strings.Join(f.caches, ","), "give one size without commas; ioplan compare takes several")
	case !f.lists && len(f.disks) > 1:
		return nil, solver.Invalid("disk_count", f.disks, "give one count; ioplan compare takes several")
	}
	for _, text := range f.caches {
		blocks, note, err := parseCache(text, facts)
		if err != nil {
			return nil, err
		}
		s.cacheSizes = append(s.cacheSizes, blocks)
		s.instance.CacheSize = s.cacheSizes[0]
		s.note(note)
	}
	for _, count := range f.disks {
		if count < 1 || count > prefetch.MaxDisks {
			return nil, solver.Invalid("disk_count", count, "it must be from 1 to %d", prefetch.MaxDisks)
		}
		s.instance.DiskCount = f.disks[0]
	}
	if f.layout != pb.LayoutKind_LAYOUT_KIND_UNSPECIFIED || cmd.Flags().Changed("stripe-unit") {
		s.instance.Layout = &pb.Layout{Kind: f.layout}
		if cmd.Flags().Changed("stripe-unit") {
			s.instance.Layout.StripeUnit = proto.Int64(f.stripeUnit)
		}
	}
	return s, f.resolveTimes(s, facts)
}

func (f *instanceFlags) resolveTimes(s *setting, facts traceFacts) (err error) {
	if f.serviceTime != "" {
		if s.serviceTime, err = units.ParseDuration(f.serviceTime); err != nil || s.serviceTime <= 0 {
			return solver.Invalid("--service-time", f.serviceTime, "it must be a duration longer than 0, such as 50us")
		}
	}
	var note string
	if s.instance.FetchTime, note, err = parseFetchTime(f.fetchTime, s.serviceTime); err != nil {
		return err
	}
	s.note(note)
	if s.instance.WarmupCount, err = parseWarmup(f.warmup, facts); s.instance.GetWarmupCount() > 0 {
		s.note(fmt.Sprintf("LRU plays the first %d requests to warm the cache; the figures are for the rest.", s.instance.GetWarmupCount()))
	}
	return err
}

func (s *setting) note(text string) {
	if text != "" {
		s.notes = append(s.notes, text)
	}
}

func (f *instanceFlags) namesBlocks() bool { return f.diskMap != "" || len(f.initialCache) > 0 }

// nameBlocks adds the initial cache and the disk map, which name blocks as the trace does.
func (f *instanceFlags) nameBlocks(in *pb.Instance, t *trace.Trace) error {
	if !f.namesBlocks() {
		return nil
	}
	ids := idsByName(t)
	for i, name := range f.initialCache {
		id, ok := ids[strings.TrimSpace(name)]
		if number, err := strconv.ParseInt(strings.TrimSpace(name), 10, 64); ids == nil {
			id, ok = number, err == nil
		}
		if !ok {
			return solver.Invalid(fmt.Sprintf("initial_cache[%d]", i), strconv.Quote(name),
				"it must name a block as the trace does, such as %q", t.Name(0))
		}
		in.InitialCache = append(in.InitialCache, id)
	}
	if f.diskMap == "" {
		return nil
	}
	file, err := os.Open(f.diskMap)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	if in.DiskOfBlock, err = schedulefile.ReadDiskMap(f.diskMap, file, ids); err != nil {
		return err
	}
	for block, id := range t.IDs {
		disk, ok := in.GetDiskOfBlock()[id]
		if !ok {
			return solver.Invalid(fmt.Sprintf("disk_of_block[%s]", t.Name(int32(block))), "missing", "the block is requested, so add it to %s", f.diskMap)
		}
		if len(f.disks) == 0 {
			in.DiskCount = max(in.GetDiskCount(), disk+1)
		}
	}
	return nil
}

// idsByName returns the id of each block of a trace with names, and nil for a trace of plain integers.
func idsByName(t *trace.Trace) map[string]int64 {
	if t.Names == nil {
		return nil
	}
	ids := make(map[string]int64, len(t.Names))
	for block, name := range t.Names {
		ids[name] = t.IDs[block]
	}
	return ids
}
