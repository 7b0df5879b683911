package config_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/klproj/klproj/config"
)

const minimal = "brokers: localhost:9092\ninput: rows\noutput: reduced\n"

func file(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "klproj.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, from config.Sources, keys ...string) config.Settings {
	t.Helper()
	settings, err := config.Load(from, keys...)
	if err != nil {
		t.Fatal(err)
	}
	return settings
}

func TestLaterSourcesWin(t *testing.T) {
	got := load(t, config.Sources{
		File:        file(t, minimal+"dims: 3\nname: file\nlabel: file\n"),
		Environment: []string{"KLPROJ_NAME=env", "KLPROJ_LABEL=env", "KLPROJ_DIMS=", "KLPROJ_PORT=tcp://svc:80", "HOME=/"},
		Flags:       map[string]string{"label": "flag"},
	})
	if got.Dims != 3 || got.Name != "env" || got.Label != "flag" || got.RefitEvery != 30*time.Second {
		t.Errorf("got dims %d, name %q, label %q, refit-every %v", got.Dims, got.Name, got.Label, got.RefitEvery)
	}
}

func TestEveryKindOfValueReadsAlikeFromEachSource(t *testing.T) {
	want := config.Default()
	want.Kafka.Brokers, want.Input, want.Output = []string{"a:1", "[::1]:2"}, "rows", "reduced"
	want.Features, want.Flat, want.HalfLife = []string{"x*", "width, cm"}, true, 90*time.Minute
	want.Priorities, want.Shrinkage = map[string]float64{"a=b": 2, "grey soil": 0.5}, new(0.25)
	want.MaxMemory, want.MinGain = 1536<<20, 0

	flags := map[string]string{
		"brokers": "a:1, [::1]:2", "input": "rows", "output": "reduced", "features": `x*,"width, cm"`, "flat": "true",
		"half-life": "1h30m", "priorities": "a=b=2,grey soil=0.5", "shrinkage": "0.25", "max-memory": "1.5GiB", "min-gain": "0",
	}
	var environment []string
	for key, text := range flags {
		environment = append(environment, config.Setting{Key: key}.Variable()+"="+text)
	}
	yaml := file(t, `
brokers: ["a:1", "[::1]:2"]
input: rows
output: reduced
features:
  - x*
  - width, cm
flat: yes
half_life: 1h30m
priorities: {a=b: 2, grey soil: 0.5}
shrinkage: 0.25
max-memory: 1536 MiB
min-gain: 0
label:
`)
	for name, from := range map[string]config.Sources{
		"flags": {Flags: flags}, "environment": {Environment: environment}, "file": {File: yaml},
		"file by variable": {Environment: []string{"KLPROJ_CONFIG=" + yaml}},
	} {
		if got := load(t, from); !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, want)
		}
	}
}

func TestFileSavedOnWindows(t *testing.T) {
	text := strings.ReplaceAll("---\n"+minimal+"label: größe\n", "\n", "\r\n")
	forms := map[string]string{"CRLF": text, "UTF-8 with a mark": "\ufeff" + text}
	for name, order := range map[string]unicode.Endianness{"UTF-16LE": unicode.LittleEndian, "UTF-16BE": unicode.BigEndian} {
		forms[name], _ = unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(text)
	}
	for name, content := range forms {
		if got := load(t, config.Sources{File: file(t, content)}); got.Label != "größe" || got.Output != "reduced" {
			t.Errorf("%s: label %q, output %q", name, got.Label, got.Output)
		}
	}
}

func TestWrongSettingsAreNamedWithTheirPlace(t *testing.T) {
	for _, c := range []struct{ yaml, variable, flag, want string }{
		{yaml: "dimz: 4", want: `line 4: unknown key "dimz": did you mean "dims"?`},
		{yaml: "dims: four", want: `line 4: dims: "four" is not a whole number`},
		{yaml: "dims: [1, 2]", want: "line 4: dims: expected a single value"},
		{yaml: "input: again", want: "line 4: input: already set on line 2"},
		{yaml: "---\ndims: 3", want: "a second YAML document"},
		{yaml: "\tdims: 3", want: "is not valid YAML: line"},
		{yaml: "label: gr\xf6\xdfe", want: "line 4 is not UTF-8"},
		{variable: "KLPROJ_REFIT_EVERY=30", want: `KLPROJ_REFIT_EVERY: "30" is not a duration`},
		{variable: "KLPROJ_BROKER=a:1", want: "did you mean KLPROJ_BROKERS?"},
		{flag: "dims=0", want: "--dims: 0 is below the least allowed, 1"},
		{flag: "method=magic", want: `--method: "magic" is not auto, `},
		{flag: "delivery=twice", want: "at-least-once or exactly-once"},
		{flag: "output=rows", want: "would read its own output"},
		{flag: "output=klproj-state", want: "one of the stage's own topics"},
		{flag: "name=my stage", want: "cannot name a topic"},
		{flag: "brokers=localhost", want: `"localhost" is not HOST:PORT`},
		{flag: "input=", want: "input is required: give --input TOPIC, or set KLPROJ_INPUT"},
		{flag: "listen=8080", want: "is not HOST:PORT"},
		{flag: "half-life=-1h", want: "neither 0 nor at least"},
		{flag: "shrinkage=2", want: "not between 0 and 1"},
		{flag: "min-gain=NaN", want: "is not a number"},
		{flag: "priorities=cat=-1", want: "must be above 0"},
		{flag: "priorities=cat", want: "is not LABEL=WEIGHT"},
		{flag: "max-memory=lots", want: "is not a size"},
		{flag: "tls-cert=client.pem", want: "needs tls-key too"},
		{flag: "sasl=plain", want: "sasl-user is required"},
		{flag: "sasl-user=me", want: "needs a mechanism"},
		{yaml: "sasl: plain\nsasl-user: me", want: "SASL needs a password"},
	} {
		from := config.Sources{File: file(t, minimal+c.yaml), Environment: []string{c.variable}}
		if key, text, ok := strings.Cut(c.flag, "="); ok {
			from.Flags = map[string]string{key: text}
		}
		if _, err := config.Load(from); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestLoadingSomeKeysLeavesTheRestAlone(t *testing.T) {
	got := load(t, config.Sources{Environment: []string{"KLPROJ_DIMS=5", "KLPROJ_DELIVERY=wrong"}}, "dims")
	if got.Dims != 5 || got.Delivery != config.AtLeastOnce {
		t.Errorf("got dims %d, delivery %q", got.Dims, got.Delivery)
	}
}

func TestSecretsAreNeverPrinted(t *testing.T) {
	const secret = "hunter2"
	sasl := minimal + "sasl: plain\nsasl-user: me\n"
	settings := load(t, config.Sources{File: file(t, sasl), Environment: []string{"KLPROJ_SASL_PASSWORD=" + secret}})
	if password, _ := settings.Kafka.Password(); password != secret {
		t.Fatal("the password was not read")
	}

	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %q", settings, settings, settings, settings.Kafka.SASLPassword)
	if err := json.NewEncoder(&out).Encode(settings); err != nil {
		t.Fatal(err)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "all", settings, "one", settings.Kafka.SASLPassword)
	for _, slip := range []string{"sasl-password: *%s", "sasl-password: [%s]", "sasl-password:%s: x", "sasl-password=%s", "sasl-pasword: %s"} {
		_, err := config.Load(config.Sources{File: file(t, sasl+fmt.Sprintf(slip, secret))})
		if err == nil {
			t.Errorf("%s was accepted", slip)
		}
		fmt.Fprintln(&out, err)
	}
	_, err := config.Load(config.Sources{Flags: map[string]string{"brokers": "kafka://me:" + secret + "@host:9092"}})
	fmt.Fprintln(&out, err)
	if strings.Contains(out.String(), secret) {
		t.Errorf("the password shows in:\n%s", &out)
	}
}

func TestPasswordFileLosesItsLineEnd(t *testing.T) {
	password, err := config.Kafka{SASLPasswordFile: file(t, "\ufeffpass word \r\n")}.Password()
	if err != nil || password != "pass word " {
		t.Errorf("got %q, %v", string(password), err)
	}
}
