//go:build interop

package browser

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/klproj/klproj/internal/monitor"
)

const markup = "<script>alert(1)</script>"

var klproj string // the program's path

func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "klproj")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(folder)
	klproj = filepath.Join(folder, "klproj")
	if output, err := exec.Command("go", "build", "-o", klproj, "../../cmd/klproj").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, output))
	}
	m.Run()
}

// startDemo runs the demo until the test ends, and returns the address that it prints.
func startDemo(t *testing.T, flags ...string) string {
	demo := exec.Command(klproj, append([]string{"demo", "--duration", "0", "--listen", "127.0.0.1:0"}, flags...)...)
	demo.Stderr = t.Output()
	out, err := demo.StdoutPipe()
	if err == nil {
		err = demo.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = demo.Process.Signal(os.Interrupt)
		rest, _ := io.ReadAll(out)
		if err := demo.Wait(); err != nil {
			t.Errorf("the demo ended with %v\n%s", err, rest)
		}
	})
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if url := regexp.MustCompile(`http://\S+`).FindString(lines.Text()); url != "" {
			return url
		}
	}
	t.Fatal("the demo printed no address")
	return ""
}

// awkwardFile has 26 classes. One label and the weightiest feature's name are markup.
func awkwardFile(t *testing.T) string {
	labels := []string{markup, "שלום עולם", strings.Repeat("long", 50)}
	for letter := 'A'; len(labels) < 26; letter++ {
		labels = append(labels, string(letter))
	}
	var csv strings.Builder
	fmt.Fprintf(&csv, "%s,b,c,d,e,label\n", markup)
	rng := rand.New(rand.NewPCG(1, 2))
	for i := range 26 * 400 {
		k := i % 26
		for _, mean := range []int{4 * k, 3 * (k % 5), k % 2, 0, 0} {
			fmt.Fprintf(&csv, "%.3f,", float64(mean)+float64(1+k%3)*rng.NormFloat64())
		}
		fmt.Fprintln(&csv, labels[k])
	}
	path := filepath.Join(t.TempDir(), "rows.csv")
	if err := os.WriteFile(path, []byte(csv.String()), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestDemoPageIsLive(t *testing.T) {
	// Publishing every refit makes sure of a new version, however late the browser starts.
	b := open(t, startDemo(t, "--min-gain", "0", "--dims", "3"))
	const version = `document.querySelector("#tiles .figure")?.textContent`
	b.await(version + `?.startsWith("v")`)
	first := evaluate[string](b, version)
	b.await(fmt.Sprintf("%s !== %q", version, first))
	b.await(`parseInt(document.querySelector("#scatter canvas").ariaLabel) >= 1000`)
	for plot, least := range map[string]int{"#scatter": 8000, "#versions": 50, "#fit": 50, "#rates": 50} {
		b.await(fmt.Sprint(inked(plot), ">", least))
	}
	b.expectText("#status", "Running")
	b.expectText("#classes", "cotton crop")
	b.expectText("#pairs", "damp grey soil")
	b.expectText("#features", "x.")
	b.checkViews("demo")

	b.do(chromedp.Click(chromedp.CSS("#classes button")))
	b.await(`document.querySelector("#classes [aria-pressed=true]")`)
	b.do(chromedp.SetValue(chromedp.CSS("#y"), "2"))
	b.await("state.scatter.axes[1] === 2")
	b.save("demo-one-class")
}

func TestLabelsStayTextOnThePage(t *testing.T) {
	for _, dims := range []string{"1", "2"} {
		t.Run("width "+dims, func(t *testing.T) {
			b := open(t, startDemo(t, "--data", awkwardFile(t), "--dims", dims))
			b.await(`document.querySelectorAll("#classes button").length === 26 && ` + inked("#scatter") + " > 8000")
			b.expectText("#classes", markup)
			b.expectText("#features", markup)
			marks := evaluate[int](b, `new Set([...document.querySelectorAll("#classes button svg")].map(svg => svg.outerHTML)).size`)
			if scripts := evaluate[int](b, "document.scripts.length"); scripts != 1 || marks != 26 {
				t.Errorf("the page has %d scripts and %d distinct marks, want 1 and 26", scripts, marks)
			}
			b.checkViews("many-classes-" + dims)
		})
	}
}

func TestPageSaysWhatItIsWaitingFor(t *testing.T) {
	stage := monitor.New(monitor.Info{Name: "klproj", Input: "rows", Output: "reduced", Delivery: "at-least-once"})
	stage.Waiting("only the class " + markup + " has rows")
	stage.Blocked("broker", "no broker answers at 127.0.0.1:9092")
	stage.Refitted(0, false, errors.New("large-mu needs two classes"))
	stage.Rejected(2, 17, "not Arrow: it starts with "+markup)
	server := httptest.NewServer(stage.Handler())
	t.Cleanup(server.Close)

	b := open(t, server.URL)
	b.await(`document.querySelector("#status").innerText.includes("Not ready")`)
	b.expectText("#scatter", "Waiting for the first model: only the class "+markup+" has rows")
	b.expectText("#notices", "no broker answers")
	b.expectText("#notices", "large-mu needs two classes")
	b.expectText("#rejects", "not Arrow: it starts with "+markup)
	b.checkViews("waiting")

	stage.Blocked("broker", "")
	b.await(`document.querySelector("#status").innerText.includes("Learning")`)
}

func TestLabelsStayTextInTheReport(t *testing.T) {
	report := filepath.Join(t.TempDir(), "report.html")
	if output, err := exec.Command(klproj, "compare", awkwardFile(t), "--dims", "1-3", "--report", report).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	b := open(t, "file://"+report)
	for _, plot := range []string{"#accuracy", "#kept", "#scatters > :first-child", "#scatters > :last-child"} {
		b.await(inked(plot) + " > 200")
	}
	b.expectText("#classes", markup)
	b.expectText("#features", markup)
	b.expectText(".command", "--dims")
	if scripts := evaluate[int](b, "document.scripts.length"); scripts != 2 {
		t.Errorf("the report has %d scripts, want its data and its code", scripts)
	}
	b.checkViews("report")
}
