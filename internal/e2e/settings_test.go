package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testbin"
	"github.com/ioplan/ioplan/internal/testing/testcert"
)

func withEnv(cmd *exec.Cmd, variables ...string) *exec.Cmd {
	cmd.Env = append(cmd.Environ(), variables...)
	return cmd
}

func TestSecuredServer(t *testing.T) {
	t.Parallel()
	authority := testcert.NewAuthority(t)
	own, user := authority.Issue(t), authority.Issue(t)
	tokens := testbin.WriteFile(t, "tokens", "# the team\r\nsecret-one\r\n\r\n  secret-two\r\n")
	server := testbin.Serve(t, "--tls-cert", own.CertFile, "--tls-key", own.KeyFile, "--client-ca", authority.CertFile,
		"--token-file", tokens, "--log-level", "debug", "--metrics-listen", "127.0.0.1:0")

	plain := []string{"solvers", "--server", server.Address}
	trusting := append(plain, "--server-ca", authority.CertFile)
	certified := append(trusting[:len(trusting):len(trusting)], "--client-cert", user.CertFile, "--client-key", user.KeyFile)
	testbin.WantText(t, testbin.Fail(t, plain...), "UNAVAILABLE")
	testbin.WantText(t, testbin.Fail(t, append(plain, "--tls")...), "UNAVAILABLE", "certificate")
	testbin.WantText(t, testbin.Fail(t, trusting...), "UNAUTHENTICATED", "client certificate")
	testbin.WantText(t, testbin.Fail(t, certified...), "UNAUTHENTICATED", "IOPLAN_TOKEN")
	testbin.WantText(t, testbin.Exec(t, withEnv(testbin.Command(t, certified...), "IOPLAN_TOKEN=secret-three")).Stderr, "does not accept")
	testbin.WantText(t, testbin.Run(t, append(certified, "--token-file", tokens)...), "belady")
	testbin.WantText(t, testbin.Output(t, withEnv(testbin.Command(t, "solvers"), "IOPLAN_SERVER="+server.Address, "IOPLAN_TOKEN=secret-two",
		"IOPLAN_SERVER_CA="+authority.CertFile, "IOPLAN_CLIENT_CERT="+user.CertFile, "IOPLAN_CLIENT_KEY="+user.KeyFile)), "belady")

	for code, want := range map[string]float64{"OK": 2, "UNAUTHENTICATED": 3} {
		if got := metric(t, server, `ioplan_calls_total{code="`+code+`",method="/ioplan.v1.PrefetchService/ListSolvers"}`); got != want {
			t.Errorf("%v calls ended with %s, want %v", got, code, want)
		}
	}
	if stop(t, server, syscall.SIGTERM); strings.Contains(server.Log(), "secret-") {
		t.Errorf("a token is in the log:\n%s", server.Log())
	}
}

func TestSettingsComeFromTheEnvironment(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new", "data")
	server := testbin.ServeCommand(t, withEnv(testbin.Command(t, "serve", "--workers", "3"), "IOPLAN_LISTEN=127.0.0.1:0", "IOPLAN_WORKERS=5",
		"IOPLAN_MEMORY=1GiB", "IOPLAN_METRICS_LISTEN=127.0.0.1:0", "IOPLAN_LOG_FORMAT=text", "IOPLAN_DATA_DIR="+dir, "IOPLAN_TOKEN=secret", "GOMEMLIMIT="))
	testbin.WantText(t, server.Log(), "msg=serving")
	testbin.WantText(t, testbin.Fail(t, "solvers", "--server", server.Address), "UNAUTHENTICATED")
	_, err := os.Stat(dir)
	check(t, err)
	for name, want := range map[string]float64{
		"ioplan_workers": 3, "ioplan_memory_budget_bytes": 1 << 30, "ioplan_storage_up": 1, "go_gc_gomemlimit_bytes": 1<<30 + 384<<20,
	} {
		if got := metric(t, server, name); got != want {
			t.Errorf("%s is %v, want %v", name, got, want)
		}
	}
	for path, want := range map[string]int{"/debug/pprof/heap": http.StatusOK, "/debug/pprof/cmdline": http.StatusNotFound} {
		if _, got := fetch(t, server, path); got != want {
			t.Errorf("%s: got status %d, want %d", path, got, want)
		}
	}
}

func TestEverySettingHasAVariable(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"serve", "worker"} {
		flags := regexp.MustCompile(`(?m)^ {6}--([a-z-]+) .*`).FindAllStringSubmatch(testbin.Run(t, command, "--help"), -1)
		if len(flags) == 0 {
			t.Errorf("%s lists no flags", command)
		}
		for _, flag := range flags {
			testbin.WantText(t, flag[0], "[$IOPLAN_"+strings.ToUpper(strings.ReplaceAll(flag[1], "-", "_"))+"]")
		}
	}
}

func TestBadSettingsAreRefusedBeforeAnythingIsStored(t *testing.T) {
	t.Parallel()
	own := testcert.NewAuthority(t)
	pair := " --tls-cert " + own.CertFile + " --tls-key " + own.KeyFile
	for line, want := range map[string]string{
		"--listen 50051":                                             "HOST:PORT",
		"--tls-cert " + own.CertFile:                                 "give both",
		"--client-ca " + own.CertFile:                                "needs TLS",
		"--client-ca " + own.KeyFile + pair:                          "holds no PEM certificate",
		"--tls-cert " + own.KeyFile + " --tls-key " + own.KeyFile:    "--tls-cert",
		"--token-file " + filepath.Join(t.TempDir(), "absent"):       "--token-file",
		"--token-file " + testbin.WriteFile(t, "t", "# none\n"):      "holds no token",
		"--token-file " + testbin.WriteFile(t, "t", "a\nsecret b\n"): "line 2",
		"--log-level loud":                                           "debug, info, warn or error",
		"--log-format xml":                                           "json or text",
		"--workers -1":                                               "--workers is -1",
		"--grace soon":                                               "--grace",
		"--lease -1s":                                                "--lease",
		"--retention 0":                                              "forever",
	} {
		dir := filepath.Join(t.TempDir(), "data")
		got := testbin.Fail(t, append([]string{"serve", "--listen", "127.0.0.1:0", "--data-dir", dir}, strings.Fields(line)...)...)
		testbin.WantText(t, got, want)
		if _, err := os.Stat(dir); err == nil || strings.Contains(got, "secret") {
			t.Errorf("%s made its directory, or quoted a token: %s", line, got)
		}
	}
	testbin.WantText(t, testbin.Fail(t, "worker"), "--nats")
	testbin.WantText(t, testbin.Exec(t, withEnv(testbin.Command(t, "worker"), "IOPLAN_MEMORY=lots")).Stderr, "IOPLAN_MEMORY", "lots")
}

func TestBadConnectionFlagsAreRefused(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"--workers -1":                "--workers is -1",
		"--tls":                       "give --server",
		"--token-file tokens":         "give --server",
		"--server http://localhost":   "give HOST:PORT",
		"--server http://127.0.0.1:1": "give HOST:PORT",
		"--server localhost":          "give HOST:PORT",
	} {
		testbin.WantText(t, testbin.Fail(t, strings.Fields("solvers "+line)...), want)
	}
	testbin.Output(t, withEnv(testbin.Command(t, "solvers"), "IOPLAN_TLS=true", "IOPLAN_TOKEN_FILE=absent"))
}
