package e2e

import (
	"crypto/tls"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/status"

	"github.com/ioplan/ioplan/client"
	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testcert"
	"github.com/ioplan/ioplan/internal/testing/testserver"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

func TestSIGHUPReloadsCertificatesAndTokens(t *testing.T) {
	t.Parallel()
	oldAuthority, newAuthority := testcert.NewAuthority(t), testcert.NewAuthority(t)
	served, tokens := oldAuthority.IssueExpired(t), testbin.WriteFile(t, "tokens", "first\n")
	server := testbin.Serve(t, "--tls-cert", served.CertFile, "--tls-key", served.KeyFile, "--token-file", tokens)
	server.Await(t, "certificate has expired")
	testbin.WantText(t, testbin.Fail(t, "health", "--server", server.Address, "--server-ca", oldAuthority.CertFile), "expired")
	server.Await(t, "TLS handshake failed")

	fresh := newAuthority.Issue(t)
	check(t, os.Rename(fresh.CertFile, served.CertFile))
	check(t, os.Rename(fresh.KeyFile, served.KeyFile))
	check(t, os.WriteFile(tokens, []byte("second\n"), 0o600))
	check(t, server.Cmd.Process.Signal(syscall.SIGHUP))
	server.Await(t, "reloaded the credentials")
	call := func(token string) error {
		_, err := dial(t, server, client.WithTLS(&tls.Config{RootCAs: newAuthority.Pool()}), client.WithToken(token)).Solve(bounded(t), problem(1, 50))
		return err
	}
	check(t, call("second"))
	testserver.WantError(t, call("first"), codes.Unauthenticated)
	testbin.Run(t, "health", "--server", server.Address, "--server-ca", newAuthority.CertFile)

	check(t, os.WriteFile(tokens, nil, 0o600))
	check(t, server.Cmd.Process.Signal(syscall.SIGHUP))
	server.Await(t, "credentials stay as they were")
	check(t, call("second"))
	testserver.WantError(t, call("none"), codes.Unauthenticated)
}

func TestCompressedCallsAndRetryInfo(t *testing.T) {
	t.Parallel()
	c := dial(t, testbin.Serve(t, "--max-calls", "1", "--no-jobs"))
	stub := pb.NewJobServiceClient(c.Conn())
	submitted, err := stub.SubmitJob(bounded(t), jobOf(problem(1, 50)), grpc.UseCompressor(gzip.Name))
	check(t, err)
	watch, err := stub.WatchJob(bounded(t), &pb.WatchJobRequest{Id: submitted.GetJob().GetId()})
	check(t, err)
	_, err = watch.Recv()
	check(t, err)
	_, err = c.Solve(bounded(t), problem(1, 50))
	if !slices.ContainsFunc(status.Convert(err).Details(), func(detail any) bool {
		info, _ := detail.(*errdetails.RetryInfo)
		return info.GetRetryDelay().AsDuration() > 0
	}) {
		t.Errorf("%v does not say when to try again", err)
	}
}

func TestJobMetrics(t *testing.T) {
	t.Parallel()
	flags := []string{"--data-dir", t.TempDir(), "--quota", "1MiB", "--metrics-listen", "127.0.0.1:0"}
	server := testbin.Serve(t, flags...)
	c := dial(t, server)
	awaitAnswer(t, c, submit(t, c, bulky(1, 100<<10)))
	awaitAttempt(t, c, submit(t, c, slowJob(time.Hour)), 1)
	stop(t, server, os.Kill)
	server = testbin.Serve(t, append(flags, "--no-jobs")...)
	listJobs(t, dial(t, server), &pb.ListJobsRequest{})
	for name, want := range map[string][2]float64{
		`ioplan_jobs{state="queued"}`: {1, 1}, `ioplan_jobs{state="running"}`: {0, 0}, `ioplan_jobs{state="succeeded"}`: {1, 1},
		"ioplan_lost_attempts_total": {1, 1}, "ioplan_oldest_queued_job_age_seconds": {1e-6, 3600},
		"ioplan_storage_bytes": {90 << 10, 200 << 10}, "ioplan_storage_quota_bytes": {1 << 20, 1 << 20},
	} {
		if got := metric(t, server, name); got < want[0] || got > want[1] {
			t.Errorf("%s is %v, want from %v to %v", name, got, want[0], want[1])
		}
	}
}

func TestNewestFirstAndDeletionByFilter(t *testing.T) {
	t.Parallel()
	server := testbin.Serve(t, "--no-jobs")
	c := dial(t, server)
	var ids []string
	for i := range 7 {
		request := jobOf(problem(1, 20))
		request.Labels = map[string]string{"odd": fmt.Sprint(i % 2)}
		if ids = append(ids, submit(t, c, request)); i < 5 {
			_, err := c.CancelJob(bounded(t), ids[i])
			check(t, err)
		}
	}
	var listed []string
	for _, job := range slices.Backward(listJobs(t, c, &pb.ListJobsRequest{NewestFirst: true, PageSize: 2})) {
		listed = append(listed, job.GetId())
	}
	if !slices.Equal(listed, ids) {
		t.Errorf("got %v backwards, want %v", listed, ids)
	}
	jobs := func(line string) []string { return append(strings.Fields("jobs "+line), "--server", server.Address) }
	if got := testbin.Run(t, jobs("list --newest-first --limit 1")...); !strings.Contains(got, ids[6]) || strings.Contains(got, ids[5]) {
		t.Errorf("the newest job is listed as:\n%s", got)
	}
	_, err := c.DeleteJobs(bounded(t), &pb.DeleteJobsRequest{})
	testserver.WantError(t, err, codes.InvalidArgument, "give states, labels or older_than")
	testbin.WantText(t, testbin.Fail(t, jobs("delete --all --state failed")...), "leave it out")
	testbin.WantText(t, testbin.Fail(t, jobs("delete --all "+ids[0])...), "not both")
	for _, flag := range []string{"--batch", "--label", "--state", "--older-than"} {
		testbin.WantText(t, testbin.Fail(t, append(jobs("delete --all"), flag, "")...), flag)
	}
	for _, step := range [][2]string{
		{"--older-than 1h", "0 jobs deleted"}, {"--state failed", "0 jobs deleted"},
		{"--label odd=1 --older-than 0s", "2 jobs deleted"}, {"--all", "3 jobs deleted; 2 unfinished jobs left"},
	} {
		testbin.WantText(t, testbin.Run(t, jobs("delete "+step[0])...), step[1])
	}
	if left := listJobs(t, c, &pb.ListJobsRequest{}); len(left) != 2 {
		t.Errorf("got %v, want the 2 that are queued", left)
	}
}
