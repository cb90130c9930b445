package vod_test

import (
	"strings"
	"testing"

	"github.com/ioplan/ioplan/solver/internal/modeltest"
	"github.com/ioplan/ioplan/solver/vod"
)

func TestNoStaticBufferBalloonsWithoutAWarning(t *testing.T) {
	s := vod.DefaultSystem()
	s.TransferRate = 1600e6
	warned := 0
	for s.PlaybackRate = 7.5e6; s.PlaybackRate < 8.5e6; s.PlaybackRate += 1e3 {
		s.StreamCap = 0
		full := modeltest.Must(vod.New(s))
		s.StreamCap = full.MaxStreams() - 1
		capped := modeltest.Must(vod.New(s))
		ratio := modeltest.Must(full.Size(100, 5)).Static.Bits / modeltest.Must(capped.Size(100, 5)).Static.Bits
		if ratio > 3.1 && len(full.Warnings()) == 0 || ratio < 3 && len(full.Warnings()) > 0 || len(capped.Warnings()) > 0 {
			t.Fatalf("at %g bits a second one stream more takes %g times the buffer: %q, %q", s.PlaybackRate, ratio, full.Warnings(), capped.Warnings())
		}
		warned += len(full.Warnings())
	}
	if warned == 0 {
		t.Error("no disk was saturated")
	}
}

func TestWarnings(t *testing.T) {
	for _, c := range []struct {
		want   string
		change func(*vod.System)
	}{
		{"", func(*vod.System) {}},
		{"285 ms", func(s *vod.System) { s.Cylinders = 200_000 }},
		{"seek curve", func(s *vod.System) { s.Cylinders = 100 }},
		{"", func(s *vod.System) { s.Cylinders, s.Seek.LongFactor = 200_000, 5e-8 }},
		{"only the method gss", func(s *vod.System) { s.GroupSize = 4 }},
		{"only 79", func(s *vod.System) { s.StreamCap = 80 }},
	} {
		s := vod.DefaultSystem()
		c.change(&s)
		if got := strings.Join(modeltest.Must(vod.New(s)).Warnings(), "\n"); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v: got %q, want %q", s, got, c.want)
		}
	}
}
