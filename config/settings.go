// Package config holds klproj's settings: their defaults, where they come from, and their checks.
//
// A setting has one key, such as refit-every. That is its name in the YAML file and as a flag,
// and KLPROJ_REFIT_EVERY in the environment. [Load] reads all three. A program that embeds the
// stage can instead start from [Default] and set the fields.
package config

import (
	"time"

	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/projector/online"
)

// Settings is everything that can be set. docs/settings.md describes each field under its key.
type Settings struct {
	Kafka Kafka

	Input           string
	Output          string
	Name            string
	Delivery        string
	OnExpired       string
	RefitEvery      time.Duration
	CheckpointEvery time.Duration
	HalfLife        time.Duration // zero never fades

	Label    string
	Features []string
	Exclude  []string
	Schema   string // the path of a schema file
	Flat     bool

	Dims       int
	Method     string
	ClassOne   string
	Priorities map[string]float64
	Shrinkage  *float64 // nil is automatic
	MinGain    float64
	SampleRows int
	Outliers   string // empty is SkipOutliers

	MaxFeatures int
	MaxClasses  int
	MaxDepth    int
	MaxDecoded  int64 // bytes
	MaxMemory   int64 // bytes

	Listen    string
	LogFormat string
	LogLevel  string
}

// Kafka says how to reach a cluster.
type Kafka struct {
	Brokers        []string
	SessionTimeout time.Duration
	Compression    string // none, gzip, snappy, lz4 or zstd

	TLS           bool
	TLSCA         string // the path of a PEM file, as are the next two
	TLSCert       string
	TLSKey        string
	TLSServerName string

	SASL             string // none, plain, scram-sha-256 or scram-sha-512
	SASLUser         string
	SASLPassword     Secret
	SASLPasswordFile string
}

// The values of [Settings.Delivery].
const (
	AtLeastOnce = "at-least-once"
	ExactlyOnce = "exactly-once"
)

// The values of [Settings.OnExpired].
const (
	StopOnExpired     = "stop"
	ContinueOnExpired = "continue"
)

// The values of [Settings.Outliers].
const (
	SkipOutliers = "skip"
	KeepOutliers = "keep"
)

// Default returns the settings that apply where nothing is set. A stage also needs
// Kafka.Brokers, Input and Output.
func Default() Settings {
	return Settings{
		Kafka:           Kafka{SessionTimeout: 45 * time.Second, Compression: "none", SASL: "none"},
		Name:            "klproj",
		Delivery:        AtLeastOnce,
		OnExpired:       StopOnExpired,
		RefitEvery:      30 * time.Second,
		CheckpointEvery: 30 * time.Second,
		Label:           "label",
		Dims:            2,
		Method:          "auto",
		MinGain:         projector.DefaultMinGain,
		SampleRows:      online.DefaultSampleRows,
		Outliers:        SkipOutliers,
		MaxFeatures:     4096,
		MaxClasses:      1024,
		MaxDepth:        64,
		MaxDecoded:      256 << 20,
		MaxMemory:       4 << 30,
		Listen:          "127.0.0.1:8080",
		LogFormat:       "text",
		LogLevel:        "info",
	}
}

// Validate checks every setting that a stage needs. Its error names the first wrong one.
func (s Settings) Validate() error {
	for _, setting := range table() {
		if err := setting.validate(&s, setting.Key); err != nil {
			return err
		}
	}
	return nil
}
