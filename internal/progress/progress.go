// Package progress shows one line of progress on a terminal, and nothing anywhere else.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	"github.com/klproj/klproj/internal/display"
)

// Work that ends within the first period shows nothing.
const period = 250 * time.Millisecond

// Line is a line of progress. It is safe for concurrent use, and a nil Line shows nothing.
type Line struct {
	out     io.Writer
	columns int
	started time.Time
	stop    func()

	mu       sync.Mutex
	task     string
	fraction float64
	shown    int // characters on the screen
}

// IsTerminal says whether out is a terminal.
func IsTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Start shows the task and its time so far on out until Stop. It returns nil unless out is a
// terminal.
func Start(out io.Writer, task string) *Line {
	file, ok := out.(*os.File)
	if !ok || !IsTerminal(out) {
		return nil
	}
	columns, _, err := term.GetSize(int(file.Fd()))
	if err != nil || columns < 20 {
		columns = 80
	}
	ticker := time.NewTicker(period)
	return start(out, columns, task, ticker.C, ticker.Stop)
}

func start(out io.Writer, columns int, task string, ticks <-chan time.Time, stopTicks func()) *Line {
	l := &Line{out: out, columns: columns, started: time.Now(), task: task, fraction: -1}
	stopping := make(chan struct{})
	var drawing sync.WaitGroup
	l.stop = sync.OnceFunc(func() {
		close(stopping)
		drawing.Wait()
		stopTicks()
		l.mu.Lock()
		defer l.mu.Unlock()
		l.clear()
	})
	drawing.Go(func() {
		for {
			select {
			case now := <-ticks:
				l.draw(now)
			case <-stopping:
				return
			}
		}
	})
	return l
}

// Set changes the task, and how much of it is done, from 0 to 1. A negative fraction is unknown.
func (l *Line) Set(task string, fraction float64) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.task, l.fraction = task, min(fraction, 1)
}

// Above returns a writer to the line's terminal that first takes the line out of the way.
func (l *Line) Above(out io.Writer) io.Writer {
	if l == nil {
		return out
	}
	return above{l, out}
}

type above struct {
	line *Line
	out  io.Writer
}

func (a above) Write(text []byte) (int, error) {
	a.line.mu.Lock()
	defer a.line.mu.Unlock()
	a.line.clear()
	return a.out.Write(text)
}

func (l *Line) clear() {
	if l.shown > 0 {
		fmt.Fprintf(l.out, "\r%s\r", strings.Repeat(" ", l.shown))
		l.shown = 0
	}
}

// Stop clears the line for good. It may be called again.
func (l *Line) Stop() {
	if l != nil {
		l.stop()
	}
}

func (l *Line) draw(now time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	figures := "  " + now.Sub(l.started).Truncate(time.Second).String()
	if l.fraction >= 0 {
		figures = fmt.Sprintf("  %d%%%s", int(100*l.fraction), figures)
	}
	text := display.Text(l.task, l.columns-len(figures)-2) + figures
	fmt.Fprintf(l.out, "\r%-*s", l.shown, text)
	l.shown = max(l.shown, len([]rune(text)))
}
