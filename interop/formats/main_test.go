//go:build interop

package formats

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/klproj/klproj/internal/arrowtest"
)

// klproj is the program under test, and scriptJS a copy of arrow.mjs with its library beside it.
var klproj, scriptJS string

func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "klproj-formats-")
	if err == nil {
		err = prepare(folder)
	}
	status := 1
	if err == nil {
		status = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	os.RemoveAll(folder)
	os.Exit(status)
}

func prepare(folder string) error {
	klproj, scriptJS = filepath.Join(folder, "klproj"), filepath.Join(folder, "arrow.mjs")
	for _, command := range [][]string{
		{"go", "build", "-o", klproj, "../../cmd/klproj"},
		{"cp", "arrow.mjs", "package.json", folder},
		{"npm", "install", "--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"},
	} {
		if output, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w\n%s", command, err, output)
		}
	}
	return nil
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	var stdout, stderr bytes.Buffer
	command := exec.CommandContext(ctx, name, args...)
	command.Stdout, command.Stderr = &stdout, &stderr
	if err := command.Run(); err != nil {
		t.Fatalf("%s %v: %v\n%s%s", name, args, err, &stdout, &stderr)
	}
	return stdout.String()
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	arrowtest.Must(t, err)
	return content
}

func writeFile(t *testing.T, folder, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(folder, name)
	arrowtest.Must(t, os.WriteFile(path, content, 0o600))
	return path
}
