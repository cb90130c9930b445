package traces

import (
	"cmp"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/tracegen"
	"github.com/ioplan/ioplan/solver"
)

type genFlags struct {
	spec    tracegen.Spec
	weights map[string]int64
	output  string
}

// patternsOfFlag holds the flags that only some patterns take.
var patternsOfFlag = map[string][]string{"alpha": {"zipf", "mix"}, "run-length": {"scan", "mix"}, "weights": {"mix"}}

// NewGen returns the gen command.
func NewGen() *cobra.Command {
	f := genFlags{spec: tracegen.Spec{Requests: 100_000, Blocks: 10_000}}
	cmd := &cobra.Command{
		Use:   "gen [zipf|loop|scan|mix]",
		Short: "Write a synthetic trace",
		Long: `Writes a trace of plain ids, from 0 to one less than --blocks. The same flags give the same trace.

  zipf  Block b has a probability proportional to 1/(b+1)^alpha. This is the default.
  loop  The blocks in order, again and again.
  scan  One pass with no reuse. With fewer blocks than requests, or --run-length, runs that start at random.
  mix   Runs of the other three in random order, each pattern on its own part of the blocks.`,
		Example: `  ioplan gen zipf --requests 1M --blocks 50k --alpha 0.8 --output trace.txt.zst
  ioplan gen mix --weights zipf=6,scan=1 | ioplan solve - --cache 10% --fetch-time 8`,
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: []string{"zipf", "loop", "scan", "mix"},
		RunE:      f.run,
	}
	set := cmd.Flags()
	set.SortFlags = false
	set.Var((*flags.WholeNumber)(&f.spec.Requests), "requests", "the number of requests")
	set.Var((*flags.WholeNumber)(&f.spec.Blocks), "blocks", "the number of blocks; scan has one for each request unless it is given")
	set.Uint64Var(&f.spec.Seed, "seed", 1, "the `SEED` of the random choices")
	set.Float64Var(&f.spec.Alpha, "alpha", 1, "the `SKEW` of zipf, from 0 (uniform) to 10")
	set.Var((*flags.WholeNumber)(&f.spec.RunLength), "run-length", "the requests in a run of scan (default: --blocks) or mix (default 100)")
	set.StringToInt64Var(&f.weights, "weights", nil, "the `SHARES` of the runs of mix, such as zipf=6,loop=1,scan=3 (default: equal)")
	set.Lookup("weights").DefValue = ""
	traceOutputFlag(cmd, &f.output)
	render.ProgressFlag(cmd)
	return cmd
}

func (f *genFlags) run(cmd *cobra.Command, args []string) error {
	pattern := cmp.Or(strings.ToLower(strings.Join(args, "")), "zipf")
	f.spec.Pattern = tracegen.Pattern(pattern)
	if f.spec.Pattern == tracegen.Scan && !cmd.Flags().Changed("blocks") {
		f.spec.Blocks = f.spec.Requests
	}
	if cmd.Flags().Changed("weights") {
		f.spec.Weights = map[tracegen.Pattern]int64{}
		for name, weight := range f.weights {
			f.spec.Weights[tracegen.Pattern(name)] = weight
		}
	}
	ids, err := f.spec.IDs()
	if err := cmp.Or(err, flags.RefuseZero(cmd, "run-length")); err != nil {
		return err
	}
	for flag, patterns := range patternsOfFlag {
		if cmd.Flags().Changed(flag) && !slices.Contains(patterns, pattern) {
			return solver.Invalid("--"+flag, "given for "+pattern, "it applies only to %s", strings.Join(patterns, " and "))
		}
	}
	return writeTrace(cmd, f.output, nil, func(w io.Writer, p *render.Progress) error {
		const flushSize = 64 << 10
		var text []byte
		var done int64
		for id := range ids {
			text = append(strconv.AppendInt(text, id, 10), '\n')
			if done++; len(text) < flushSize && done < f.spec.Requests {
				continue
			}
			if _, err := w.Write(text); err != nil {
				return err
			}
			text = text[:0]
			p.Set("writing the trace (%.0f%%)", 100*float64(done)/float64(f.spec.Requests))
		}
		return nil
	})
}
