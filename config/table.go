package config

import (
	"strings"
	"time"

	"github.com/klproj/klproj/projector"
)

// Setting describes one setting, for help and for the manual.
type Setting struct {
	Key     string
	Group   string
	Value   string // what a value looks like, such as TOPIC; empty for a switch
	Default string
	Help    string
	Secret  bool // never a flag, since other users can read a command line
}

// Variable returns the setting's name in the environment.
func (s Setting) Variable() string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(s.Key, "-", "_"))
}

// Describe lists every setting, in the order of the manual.
func Describe() []Setting {
	defaults := Default()
	var settings []Setting
	for _, e := range table() {
		e.Default = format(e.field(&defaults))
		settings = append(settings, e.Setting)
	}
	return settings
}

// entry ties a setting to its field and its check.
type entry struct {
	Setting
	field func(*Settings) any // a pointer to the field
	check func(*Settings) error
}

func define[T any](key, value, help string, field func(*Settings) *T, check func(T, *Settings) error) entry {
	e := entry{
		Setting: Setting{Key: key, Value: value, Help: help},
		field:   func(s *Settings) any { return field(s) },
	}
	_, e.Secret = any(new(T)).(*Secret)
	if check != nil {
		e.check = func(s *Settings) error { return check(*field(s), s) }
	}
	return e
}

func table() []entry {
	var all []entry
	for _, group := range []struct {
		name    string
		entries []entry
	}{
		{"stage", stageSettings()}, {"columns", columnSettings()}, {"fit", fitSettings()},
		{"limits", limitSettings()}, {"connection", connectionSettings()}, {"service", serviceSettings()},
	} {
		for _, e := range group.entries {
			e.Group = group.name
			all = append(all, e)
		}
	}
	return all
}

func stageSettings() []entry {
	return []entry{
		define("input", "TOPIC", "topic of Arrow batches to read",
			func(s *Settings) *string { return &s.Input }, checkInput),
		define("output", "TOPIC", "topic to publish the projected rows to",
			func(s *Settings) *string { return &s.Output }, checkOutput),
		define("name", "NAME", "the stage's consumer group, and the prefix of its own topics",
			func(s *Settings) *string { return &s.Name }, checkName),
		define("delivery", "MODE", "at-least-once or exactly-once",
			func(s *Settings) *string { return &s.Delivery }, oneOf(AtLeastOnce, ExactlyOnce)),
		define("refit-every", "DURATION", "time between refits",
			func(s *Settings) *time.Duration { return &s.RefitEvery }, atLeast(10*time.Millisecond)),
		define("checkpoint-every", "DURATION", "time between checkpoints of a partition's statistics",
			func(s *Settings) *time.Duration { return &s.CheckpointEvery }, atLeast(10*time.Millisecond)),
		define("half-life", "DURATION", "record time in which a row loses half its weight; 0 never forgets",
			func(s *Settings) *time.Duration { return &s.HalfLife }, checkHalfLife),
		define("on-expired", "ACTION", "stop or continue, when input expired before the stage read it",
			func(s *Settings) *string { return &s.OnExpired }, oneOf(StopOnExpired, ContinueOnExpired)),
		define("session-timeout", "DURATION", "silence after which an instance's partitions go to the others",
			func(s *Settings) *time.Duration { return &s.Kafka.SessionTimeout }, atLeast(100*time.Millisecond)),
		define("compression", "CODEC", "Kafka compression of what is written: none, gzip, snappy, lz4 or zstd",
			func(s *Settings) *string { return &s.Kafka.Compression }, oneOf("none", "gzip", "snappy", "lz4", "zstd")),
	}
}

func columnSettings() []entry {
	return []entry{
		define("label", "COL", "column that holds the class",
			func(s *Settings) *string { return &s.Label }, required),
		define("features", "COLS", "feature columns, as names or globs; by default the one list column, or else the numeric columns",
			func(s *Settings) *[]string { return &s.Features }, nil),
		define("exclude", "COLS", "columns that are not features, as names or globs",
			func(s *Settings) *[]string { return &s.Exclude }, nil),
		define("schema", "FILE", "Arrow schema, for record batches that come without one",
			func(s *Settings) *string { return &s.Schema }, nil),
		define("flat", "", "write columns z0, z1, ... instead of one list column",
			func(s *Settings) *bool { return &s.Flat }, nil),
	}
}

func fitSettings() []entry {
	methods := projector.Methods()
	return []entry{
		define("dims", "R", "width of the projection",
			func(s *Settings) *int { return &s.Dims }, atLeast(1)),
		define("method", "METHOD", alternatives(methods),
			func(s *Settings) *string { return &s.Method }, oneOf(methods...)),
		define("class-one", "LABEL", "class 1 of the two-class methods; by default the first label in sorted order",
			func(s *Settings) *string { return &s.ClassOne }, nil),
		define("priorities", "LABEL=WEIGHT,...", "how much each class matters to the fit; others have 1",
			func(s *Settings) *map[string]float64 { return &s.Priorities }, checkPriorities),
		define("shrinkage", "SHARE", "covariance shrinkage from 0 to 1, or auto",
			func(s *Settings) **float64 { return &s.Shrinkage }, checkShrinkage),
		define("min-gain", "GAIN", "relative improvement that earns a new model version; 0 publishes every refit",
			func(s *Settings) *float64 { return &s.MinGain }, atLeast(0.0)),
		define("sample-rows", "N", "rows kept to refine the method auto, which checkpoints hold too; 0 keeps none",
			func(s *Settings) *int { return &s.SampleRows }, atLeast(0)),
		define("outliers", "ACTION", "skip or keep: whether rows with a wild value are left out of learning",
			func(s *Settings) *string { return &s.Outliers }, checkOutliers),
	}
}

func limitSettings() []entry {
	return []entry{
		define("max-features", "N", "most features in a row",
			func(s *Settings) *int { return &s.MaxFeatures }, atLeast(2)),
		define("max-classes", "N", "most classes to learn",
			func(s *Settings) *int { return &s.MaxClasses }, atLeast(2)),
		define("max-depth", "N", "most levels of nesting in a column",
			func(s *Settings) *int { return &s.MaxDepth }, atLeast(1)),
		define("max-decoded", "SIZE", "most bytes decoded from one message",
			func(s *Settings) *int64 { return &s.MaxDecoded }, atLeast[int64](1)),
		define("max-memory", "SIZE", "memory budget for all statistics",
			func(s *Settings) *int64 { return &s.MaxMemory }, atLeast[int64](1)),
	}
}

func connectionSettings() []entry {
	return []entry{
		define("brokers", "HOST:PORT,...", "Kafka brokers to start from",
			func(s *Settings) *[]string { return &s.Kafka.Brokers }, checkBrokers),
		define("tls", "", "connect with TLS; any other tls setting implies it",
			func(s *Settings) *bool { return &s.Kafka.TLS }, nil),
		define("tls-ca", "FILE", "PEM certificates to trust instead of the system's",
			func(s *Settings) *string { return &s.Kafka.TLSCA }, nil),
		define("tls-cert", "FILE", "PEM client certificate, for mutual TLS",
			func(s *Settings) *string { return &s.Kafka.TLSCert }, checkCertificate),
		define("tls-key", "FILE", "PEM key of the client certificate",
			func(s *Settings) *string { return &s.Kafka.TLSKey }, checkKey),
		define("tls-server-name", "HOST", "name to expect in the brokers' certificates, if not their address",
			func(s *Settings) *string { return &s.Kafka.TLSServerName }, nil),
		define("sasl", "MECHANISM", "none, plain, scram-sha-256 or scram-sha-512",
			func(s *Settings) *string { return &s.Kafka.SASL }, oneOf("none", "plain", "scram-sha-256", "scram-sha-512")),
		define("sasl-user", "USER", "SASL user name",
			func(s *Settings) *string { return &s.Kafka.SASLUser }, checkUser),
		define("sasl-password", "SECRET", "SASL password",
			func(s *Settings) *Secret { return &s.Kafka.SASLPassword }, checkPassword),
		define("sasl-password-file", "FILE", "file that holds the SASL password; or set KLPROJ_SASL_PASSWORD",
			func(s *Settings) *string { return &s.Kafka.SASLPasswordFile }, nil),
	}
}

func serviceSettings() []entry {
	return []entry{
		define("listen", "ADDR", "address of the live page, metrics and probes, or off",
			func(s *Settings) *string { return &s.Listen }, checkListen),
		define("log-format", "FORMAT", "text or json",
			func(s *Settings) *string { return &s.LogFormat }, oneOf("text", "json")),
		define("log-level", "LEVEL", "debug, info, warn or error",
			func(s *Settings) *string { return &s.LogLevel }, oneOf("debug", "info", "warn", "error")),
	}
}
