//go:build interop

package prometheus

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/monitor"
	"github.com/klproj/klproj/projector"
)

const rules = "../../docs/alerts.yml"

func promtool(t *testing.T, input string, arguments ...string) {
	t.Helper()
	command := exec.Command("promtool", arguments...)
	command.Stdin = strings.NewReader(input)
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", arguments, err, output)
	}
}

// everyMetric scrapes a monitor that has a partition, a model and labelled rows.
func everyMetric() string {
	m := monitor.New(monitor.Info{})
	model := &projector.Model{Version: 1, Matrix: [][]float64{{1}}, Classes: []projector.Class{{Label: "a", Rows: 9, Share: 1, Mean: []float64{0}}}}
	m.ModelInUse(model, time.Now(), false)
	m.Sample(model, make([]float32, 200), make([]int32, 200), []string{"a"})
	m.Lag(0, 1)
	recorder := httptest.NewRecorder()
	m.Handler().ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	return recorder.Body.String()
}

func TestPromtoolAcceptsTheMetrics(t *testing.T) {
	promtool(t, everyMetric(), "check", "metrics")
}

func TestPromtoolAcceptsTheRules(t *testing.T) {
	promtool(t, "", "check", "rules", "--lint-fatal", rules)
}

func TestEachRuleFiresOnItsFaultAlone(t *testing.T) {
	promtool(t, "", "test", "rules", "testdata/alerts_test.yml")
}

func TestTheManualAndTheRulesNameRealMetrics(t *testing.T) {
	names := func(text string) map[string]bool {
		found := map[string]bool{}
		for _, name := range regexp.MustCompile(`klproj_[\w:]+`).FindAllString(text, -1) {
			if !strings.Contains(name, ":") { // which marks a recording rule
				found[regexp.MustCompile(`_(bucket|sum|count)$`).ReplaceAllString(name, "")] = true
			}
		}
		return found
	}
	read := func(path string) string {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(text)
	}
	exported, manual := names(everyMetric()), read("../../docs/monitoring.md")
	for name := range names(manual + read(rules)) {
		if !exported[name] {
			t.Errorf("%s is not exported", name)
		}
	}
	for name := range exported {
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("%s is not in the manual", name)
		}
	}
}
