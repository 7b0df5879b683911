package progress

import (
	"bytes"
	"strings"
	"testing"
	"time"
)

func TestLineIsDrawnEscapedAndCleared(t *testing.T) {
	var screen bytes.Buffer
	ticks := make(chan time.Time)
	line := start(&screen, 80, "", ticks, func() {})
	line.Set("reading \x1b[2J.csv", 0.426)
	ticks <- line.started.Add(61500 * time.Millisecond)
	line.Stop()
	line.Stop()

	text := `reading \x1b[2J.csv  42%  1m1s`
	if want := "\r" + text + "\r" + strings.Repeat(" ", len(text)) + "\r"; screen.String() != want {
		t.Errorf("got %q, want %q", screen.String(), want)
	}
}

func TestNothingIsShownOffATerminal(t *testing.T) {
	var log bytes.Buffer
	line := Start(&log, "reading")
	line.Set("fitting", 1)
	line.Stop()
	if line != nil || log.Len() > 0 {
		t.Errorf("wrote %q", log.String())
	}
}
