package jobs

import (
	"os"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// testdata/format1 is a data directory as storage format 1 left it. It stands for users' data, so it must never be written again:
// a later format gets a directory of its own beside it.
func TestFormat1OpensWholeAndItsJobsFinish(t *testing.T) {
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/format1")); err != nil {
		t.Fatal(err)
	}
	r := openRig(t, Config{DataDir: dir})
	r.work(r.engine)
	list, err := r.ListJobs(t.Context(), &pb.ListJobsRequest{Labels: map[string]string{"format": "1"}})
	if err != nil || len(list.GetJobs()) != 7 {
		t.Fatalf("%v, %v", list, err)
	}
	ids := map[string]string{}
	for _, job := range list.GetJobs() {
		ids[job.GetName()] = job.GetId()
	}
	for name, want := range map[string]struct {
		stall, fetches int
		lastBlock      string
	}{
		"finished-long": {6000, 2000, ""}, "queued-long": {6000, 2000, ""},
		"finished-names": {8, 3, "c"}, "queued-names": {8, 3, "c"}, "running": {6, 1, ""},
	} {
		got := r.result(ids[name])
		if s := got.GetSchedule(); got.GetStallTime() != int64(want.stall) || len(s) != want.fetches || s[len(s)-1].GetBlockName() != want.lastBlock {
			t.Errorf("%s stalls %d with %d fetches, want %+v", name, got.GetStallTime(), len(s), want)
		}
	}
	then, now := r.result(ids["finished-long"]).GetSchedule(), r.result(ids["queued-long"]).GetSchedule()
	for _, fetch := range slices.Concat(then, now) { // Format 1 did not store these.
		fetch.UseTime, fetch.HeldBytes = nil, 0
	}
	if !proto.Equal(&pb.ScheduleChunk{Fetches: then}, &pb.ScheduleChunk{Fetches: now}) {
		t.Error("the stored trace no longer gives the stored schedule")
	}
	if old := r.result(ids["finished-names"]); old.GetTotalServiceTime() != 5 || old.GetSchedule()[0].GetEnd() != 3 {
		t.Errorf("a stored result is not completed: %v", old)
	}
	r.await(ids["cancelled"], in(pb.JobState_JOB_STATE_CANCELLED))
	if failure := r.await(ids["failed"], in(pb.JobState_JOB_STATE_FAILED)).GetFailure(); failure.GetCode() != "NOT_FOUND" {
		t.Errorf("the failure is %v", failure)
	}
	// Keys and hashes still lead to the same records.
	if again, err := r.SubmitJob(t.Context(), r.engine, &pb.SubmitJobRequest{Problem: tiny(6), IdempotencyKey: "running"}); err != nil || !again.GetExisted() {
		t.Errorf("the idempotency key gives %v, %v", again, err)
	}
	if again, err := r.upload(&pb.UploadTraceRequest{Data: []byte("a\nb\na\nc\nb\n")}); err != nil || again.GetTrace().GetName() != "names.txt" {
		t.Errorf("the same upload gives %v, %v", again, err)
	}
}
