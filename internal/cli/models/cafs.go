package models

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/cli/render"
	"github.com/ioplan/ioplan/internal/names"
	"github.com/ioplan/ioplan/internal/present/phrase"
	"github.com/ioplan/ioplan/internal/units"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

const cellUsage = "tracks that CAFS searches as a unit (default: the most that one pass can search)"

// NewCafs returns the cafs command.
func NewCafs() *cobra.Command {
	return modelGroup("cafs", "Estimate file access times on a conventional disk (DASD) and on a searching one (CAFS)", map[string]string{
		"record_counts": "records", "cell_tracks": "cell", "record_bytes": "record-size", "index_entry_bytes": "index-entry-size",
		"rotation_ms": "rotation", "cylinder_seek_ms": "cylinder-seek", "random_seek_ms": "random-seek",
		"cafs_track_bytes": "cafs-track-size", "dasd_track_bytes": "dasd-track-size",
	}, newCafsEstimateCommand(), newCafsSweepCommand(), newCafsAdviseCommand())
}

// cafsQuestionFlags adds the flags that choose an organization and an operation, and returns what they fill in.
func cafsQuestionFlags(cmd *cobra.Command) (*pb.CafsFile, *pb.CafsQuery) {
	f, q := &pb.CafsFile{}, &pb.CafsQuery{}
	flags.Enum(cmd, &f.Organization, "organization", "sequential, indexed or hashed (required)")
	flags.Enum(cmd, &q.Operation, "operation", "direct, scan, or for an indexed file skip (required)")
	requireFlag(cmd, "organization")
	requireFlag(cmd, "operation")
	return f, q
}

// cafsDetailFlags adds the flags that all have defaults, and returns the device.
func cafsDetailFlags(cmd *cobra.Command, f *pb.CafsFile, q *pb.CafsQuery) *pb.CafsDevice {
	count, size, number := asOptional(asCount), asOptional(asSize), asOptional(asNumber)
	fraction, millis := asOptional(asFraction), asOptional(asMillis)
	count.flag(cmd, &q.Keys, "keys", "1", "terms in a scan's search expression")
	number.flag(cmd, &q.Degeneracy, "degeneracy", "1", "mean number of values of a searched field in a record")
	fraction.flag(cmd, &q.HitRate, "hit-rate", "1%", "share of the records that a skip wants")

	defer flags.Start(cmd, "The file")()
	count.flag(cmd, &f.BlockingFactor, "blocking-factor", "10", "records in a DASD block; fewer by default if so many do not fit")
	size.flag(cmd, &f.RecordBytes, "record-size", "100", "size of a record")
	asOptional(asPercent).flag(cmd, &f.PackingPercent, "packing-percent", "90%", "how full an indexed or hashed file is loaded")
	fraction.flag(cmd, &f.Overflow, "overflow", "1%", "share of an indexed file in overflow areas")
	cmd.Flags().BoolVar(&f.IndexInMemory, "index-in-memory", false, "the DASD's index is in memory")
	count.flag(cmd, &f.IndexFanout, "index-fanout", "10", "entries in an index block")
	size.flag(cmd, &f.IndexEntryBytes, "index-entry-size", "12", "size of an index entry")

	d := &pb.CafsDevice{}
	defer flags.Start(cmd, "The drive and the computer")()
	millis.flag(cmd, &d.RotationMs, "rotation", "25ms", "time of one rotation")
	millis.flag(cmd, &d.CylinderSeekMs, "cylinder-seek", "10ms", "time of a seek to the next cylinder")
	millis.flag(cmd, &d.RandomSeekMs, "random-seek", "42.5ms", "mean time of a random seek")
	count.flag(cmd, &d.Cylinders, "cylinders", "406", "size of the drive")
	count.flag(cmd, &d.TracksPerCylinder, "tracks-per-cylinder", "20", "size of a cylinder")
	count.flag(cmd, &d.SectorsPerTrack, "sectors-per-track", "15", "size of a track")
	count.flag(cmd, &d.Heads, "heads", "10", "tracks that CAFS reads at once")
	count.flag(cmd, &d.KeyRegisters, "key-registers", "16", "key terms that CAFS matches at once")
	size.flag(cmd, &d.CafsTrackBytes, "cafs-track-size", "5760", "data on a CAFS track")
	count.flag(cmd, &d.DasdBlocksPerTrack, "dasd-blocks-per-track", "7", "data blocks on a DASD track; by default fitted to its size")
	size.flag(cmd, &d.DasdTrackBytes, "dasd-track-size", "7000", "data on a DASD track")
	cmd.Flags().BoolVar(&d.DasdReadsOn, "dasd-reads-on", false, "the DASD reads on between blocks and loses no rotation, as a modern disk does")
	number.flag(cmd, &d.Mips, "mips", "1", "the computer's speed")
	number.flag(cmd, &d.InstructionsPerKey, "instructions-per-key", "22", "cost of matching one key term")
	number.flag(cmd, &d.InstructionsPerValue, "instructions-per-value", "42", "further cost for each value of the field")
	return d
}

func millisText(ms float64) string { return units.FormatSeconds(ms / 1000) }

func newCafsEstimateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "estimate --organization NAME --operation NAME --records N",
		Short: "Give the time of one query on each device, in its parts",
		Example: `  ioplan cafs estimate --organization sequential --operation scan --records 32000 --blocking-factor 9 --keys 16 --degeneracy 4
  ioplan cafs estimate --organization indexed --operation skip --records 30k --hit-rate 1% --cell 2`,
	}
	r := &pb.EstimateCafsRequest{}
	r.File, r.Query = cafsQuestionFlags(cmd)
	asCount.flag(cmd, &r.File.RecordCount, "records", required, "size of the file")
	asOptional(asCount).flag(cmd, &r.File.CellTracks, "cell", "", cellUsage)
	r.Device = cafsDetailFlags(cmd, r.File, r.Query)
	return modelCommand(cmd, r, (*client.Client).EstimateCafs, func(t render.Table, e *pb.EstimateCafsResponse) {
		parts := func(parts []*pb.CafsTimePart) {
			for _, part := range parts {
				t.Row("  "+part.GetName(), millisText(part.GetMs()))
			}
		}
		t.Row("DASD", millisText(e.GetDasdMs()), phrase.Count(e.GetBlockCount(), "block")+" on "+phrase.Count(e.GetDasdCylinders(), "cylinder"))
		parts(e.GetDasdParts())
		t.Row("CAFS", millisText(e.GetCafsMs()), fmt.Sprintf("%s of %s on %s",
			phrase.Count(e.GetCellCount(), "cell"), phrase.Count(e.GetCellTracks(), "track"), phrase.Count(e.GetCafsCylinders(), "cylinder")))
		parts(e.GetCafsParts())
		t.Row("DASD/CAFS", units.FormatNumber(e.GetRatio()))
		sentence(t, "%s", strings.Join(e.GetAssumptions(), "\n"))
	})
}

func newCafsSweepCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "sweep --organization NAME --operation NAME --records N,... [--cell N,...]",
		Short:   "Give both times over several file sizes and cell sizes",
		Example: "  ioplan cafs sweep --organization indexed --operation skip --records 5k,30k --cell 1,2,10,20",
	}
	r := &pb.SweepCafsRequest{}
	r.File, r.Query = cafsQuestionFlags(cmd)
	asCount.listFlag(cmd, &r.RecordCounts, "records", required, "sizes of the file")
	asCount.listFlag(cmd, &r.CellTracks, "cell", "", cellUsage)
	r.Device = cafsDetailFlags(cmd, r.File, r.Query)
	return modelCommand(cmd, r, (*client.Client).SweepCafs, func(t render.Table, sweep *pb.SweepCafsResponse) {
		t.Row("Records", "Cell", "DASD", "CAFS", "DASD/CAFS")
		for _, p := range sweep.GetPoints() {
			t.Row(grouped(p.GetRecordCount()), p.GetCellTracks(),
				millisText(p.GetDasdMs()), millisText(p.GetCafsMs()), units.FormatNumber(p.GetRatio()))
		}
	})
}

func newCafsAdviseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "advise --records N --mix OPERATION[:WEIGHT],...",
		Short: "Rank organizations and cell sizes for a mix of operations",
		Long: "Ranks every organization, on each device and with every cell size, by its mean time.\n" +
			"A file with no index serves a skip by scanning.",
		Example: "  ioplan cafs advise --records 32000 --mix direct:95,scan:1,skip:4 --hit-rate 0.1%",
	}
	r, details := &pb.AdviseCafsRequest{File: &pb.CafsFile{}}, &pb.CafsQuery{}
	asCount.flag(cmd, &r.File.RecordCount, "records", required, "size of the file")
	asCafsShare.listFlag(cmd, &r.Mix, "mix", required, "direct, scan or skip, each with weight 1 unless it has another")
	r.Device = cafsDetailFlags(cmd, r.File, details)
	cmd.PreRun = func(*cobra.Command, []string) {
		for _, share := range r.GetMix() {
			share.Query.Keys, share.Query.Degeneracy, share.Query.HitRate = details.Keys, details.Degeneracy, details.HitRate
		}
	}
	return modelCommand(cmd, r, (*client.Client).AdviseCafs, func(t render.Table, advice *pb.AdviseCafsResponse) {
		fmt.Fprintf(t, "%s\n\n", strings.Replace(advice.GetAdvice(), ". ", ".\n", 1))
		measure(t, "Organization\tDevice\tMean", r.GetMix(), func(s *pb.CafsShare) string { return names.Of(s.GetQuery().GetOperation()) })
		for _, o := range advice.GetOptions() {
			device := "DASD"
			if o.GetUsesCafs() {
				device = fmt.Sprint("CAFS, cell ", o.GetCellTracks())
			}
			measure(t, names.Of(o.GetOrganization())+"\t"+device+"\t"+millisText(o.GetMeanMs()), o.GetQueryMs(), millisText)
		}
	})
}

var asCafsShare = flagKind[*pb.CafsShare]{"OPERATION[:WEIGHT]", func(text string) (share *pb.CafsShare, err error) {
	operation, weight, weighted := strings.Cut(text, ":")
	share = &pb.CafsShare{Query: &pb.CafsQuery{}}
	if share.Query.Operation, err = names.Parse[pb.CafsOperation](operation); err == nil && weighted {
		share.Weight, err = asOptional(asFraction).parse(weight)
	}
	return share, err
}}
