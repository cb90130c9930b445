package serve

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"github.com/ioplan/ioplan/internal/cli/flags"
	"github.com/ioplan/ioplan/internal/units"
	"github.com/ioplan/ioplan/workers/jobs"
)

const defaultNATSWait = 5 * time.Minute

func defineStorage(set *pflag.FlagSet, c *jobs.Config) {
	set.StringVar(&c.NATSURL, "nats", "", "keep jobs and traces in the NATS cluster at `URL`, or several with commas")
	set.StringVar(&c.NATSCredentials, "nats-creds", "", "the NATS credentials `FILE`")
	set.StringVar(&c.NATSCA, "nats-ca", "", "reach NATS with TLS, trusting the authorities in this PEM `FILE`")
	set.StringVar(&c.NATSCert, "nats-cert", "", "show NATS the certificate in this PEM `FILE`")
	set.StringVar(&c.NATSKey, "nats-key", "", "the PEM `FILE` with the key of --nats-cert")
	c.NATSWait = defaultNATSWait
	set.Var((*duration)(&c.NATSWait), "nats-wait", "how long to wait at the start for NATS to answer")
	set.IntVar(&c.Replicas, "replicas", 0, "copies of the data in a NATS cluster, at most 5 (default: as it is, at first 1)")
	set.Var((*flags.ByteSize)(&c.Quota), "quota", "the most that jobs and traces may take (default 10GiB)")
	set.Var(retention{(*duration)(&c.Retention)}, "retention", "how long ended jobs are kept, such as 7d, or forever (default 30d)")
	set.Var((*duration)(&c.Lease), "lease", "how long a silent worker keeps its job (default 15s)")
	set.IntVar(&c.MaxAttempts, "max-attempts", 0, "how often a job may lose its worker before it fails (default 5)")
}

// defaultDataDir follows the XDG Base Directory Specification, which ignores a relative path.
func defaultDataDir() (string, error) {
	base := os.Getenv("XDG_DATA_HOME")
	if !filepath.IsAbs(base) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", errors.New("there is no home directory to keep jobs in; give --data-dir")
		}
		base = filepath.Join(home, ".local", "share")
	}
	return filepath.Join(base, "ioplan"), nil
}

// duration is a flag such as 30s or 7d. It is never negative.
type duration time.Duration

func (d *duration) Type() string { return "TIME" }

func (d *duration) String() string {
	if *d <= 0 {
		return ""
	}
	return units.FormatDuration(time.Duration(*d))
}

func (d *duration) Set(text string) error {
	value, err := units.ParseDuration(text)
	if err == nil && value < 0 {
		return errors.New("it must not be negative")
	}
	*d = duration(value)
	return err
}

// retention is a duration, or "forever".
type retention struct{ *duration }

func (r retention) Set(text string) error {
	if text == "forever" {
		*r.duration = -1
		return nil
	}
	if err := r.duration.Set(text); err != nil || *r.duration > 0 {
		return err
	}
	return errors.New("it must be more than 0, or forever")
}
