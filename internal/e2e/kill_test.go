package e2e

import (
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ioplan/ioplan/internal/testing/testbin"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

var (
	killRounds = flag.Int("kill.rounds", 6, "how often each kill test kills a process")
	killSeed   = flag.Uint64("kill.seed", 1, "the seed of the moments at which it does")
)

const jobsPerRound = 5

// pause sleeps from 1 to 400 ms, uniformly in the logarithm, so that kills fall in submissions, solves and idle time alike.
func pause(rng *rand.Rand) {
	time.Sleep(time.Duration(math.Pow(400, rng.Float64()) * float64(time.Millisecond)))
}

func TestKillServer(t *testing.T) {
	t.Parallel()
	rng, l := rand.New(rand.NewPCG(*killSeed, 1)), newLedger(t)
	flags := []string{"--data-dir", t.TempDir(), "--workers", "2", "--max-attempts", "1000"}
	for round := range *killRounds {
		server := testbin.Serve(t, flags...)
		c, first := dial(t, server), round*jobsPerRound
		for i := max(0, first-4*jobsPerRound); i < first; i++ {
			l.look(t, c, i)
		}
		wait := l.offerAll(t, c, first, first+jobsPerRound)
		if round%2 == 0 { // Otherwise a slow machine would be killed before most acknowledgements.
			wait()
		}
		pause(rng)
		stop(t, server, os.Kill)
		wait()
		check(t, c.Close())
		if round%3 == 0 { // Once more, while it recovers.
			starting := testbin.Start(t, testbin.Command(t, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...))
			pause(rng)
			stop(t, starting, os.Kill)
		}
	}
	l.audit(t, dial(t, testbin.Serve(t, flags...)), *killRounds*jobsPerRound)
}

func TestKillWorker(t *testing.T) {
	t.Parallel()
	rng, l, cluster := rand.New(rand.NewPCG(*killSeed, 2)), newLedger(t), startNATS(t, 1)
	c := dial(t, testbin.Serve(t, cluster.flags("--no-jobs")...))
	flags := cluster.flags("--workers", "1")
	workers := []*testbin.Process{startWorker(t, flags...), startWorker(t, flags...)}
	for round := range *killRounds {
		first, victim := round*jobsPerRound, rng.IntN(len(workers))
		l.offerAll(t, c, first, first+jobsPerRound)()
		pause(rng)
		stop(t, workers[victim], os.Kill)
		workers[victim] = startWorker(t, flags...)
		for i := max(0, first-4*jobsPerRound); i < first+jobsPerRound; i++ {
			l.look(t, c, i)
		}
	}
	l.audit(t, c, *killRounds*jobsPerRound)
}

func TestAJobThatKeepsLosingItsWorkerFails(t *testing.T) {
	t.Parallel()
	flags := []string{"--data-dir", t.TempDir(), "--max-attempts", "2", "--workers", "1"}
	server := testbin.Serve(t, flags...)
	id := submit(t, dial(t, server), slowJob(time.Hour))
	for attempt := range int32(2) {
		awaitAttempt(t, dial(t, server), id, attempt+1)
		stop(t, server, os.Kill)
		server = testbin.Serve(t, flags...)
	}
	job := awaitEnd(t, dial(t, server), id, pb.JobState_JOB_STATE_FAILED)
	testbin.WantText(t, job.GetFailure().GetMessage(), "2", "worker")
}

func TestAWorkerThatLostItsLeaseCannotPublish(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	c := dial(t, testbin.Serve(t, cluster.flags("--no-jobs")...))
	frozen := startWorker(t, cluster.flags("--workers", "1", "--grace", "2m")...)
	id := submit(t, c, slowJob(2*time.Second))
	awaitAttempt(t, c, id, 1)
	check(t, frozen.Cmd.Process.Signal(syscall.SIGSTOP))
	startWorker(t, cluster.flags("--workers", "1")...)
	answer, job := awaitAnswer(t, c, id), getJob(t, c, id)
	check(t, frozen.Cmd.Process.Signal(syscall.SIGCONT))
	stop(t, frozen, syscall.SIGTERM) // It exits only once it has done all that it will with the job.
	if after := getJob(t, c, id); !proto.Equal(after, job) || !proto.Equal(awaitAnswer(t, c, id), answer) {
		t.Errorf("the job or its answer changed after it had ended:\n%v\n%v", job, after)
	}
}

func TestAJobHasTheLeaseOfItsOwnWorker(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t, 1)
	c := dial(t, testbin.Serve(t, cluster.flags("--no-jobs", "--lease", "100ms")...))
	startWorker(t, cluster.flags("--lease", "1h")...)
	if job := awaitEnd(t, c, submit(t, c, slowJob(time.Second)), pb.JobState_JOB_STATE_SUCCEEDED); job.GetAttempts() != 1 {
		t.Errorf("the server took the job from a live worker: %v", job)
	}
}
