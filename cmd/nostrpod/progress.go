package main

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const unknownTotal = -1

var inBytes = progressbar.OptionShowBytes(true)

// progress shows a progress bar if stderr is a terminal, and otherwise does nothing.
type progress struct {
	console *console
	bar     *progressbar.ProgressBar // nil without a terminal
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func (c *console) startProgress(label string, total int64, options ...progressbar.Option) progress {
	if !isTerminal(c.err) {
		return progress{console: c}
	}
	return progress{c, progressbar.NewOptions64(total, append(options,
		progressbar.OptionSetWriter(c.err), progressbar.OptionSetDescription(label), progressbar.OptionSetWidth(20),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish())...)}
}

// draw ignores errors, because a bar that cannot be drawn is no reason to stop the work.
func (p progress) draw(change func(*progressbar.ProgressBar) error) {
	if p.bar != nil {
		_ = change(p.bar)
	}
}

// Write advances the bar by the number of bytes.
func (p progress) Write(data []byte) (int, error) {
	p.draw(func(bar *progressbar.ProgressBar) error { return bar.Add(len(data)) })
	return len(data), nil
}

func (p progress) set(done, total int) {
	p.draw(func(bar *progressbar.ProgressBar) error {
		// Keep the maximum above the total, because a full bar finishes permanently and
		// the total may still grow.
		if bar.GetMax() != total+1 {
			bar.ChangeMax(total + 1)
		}
		return bar.Set(done)
	})
}

// say writes a line above the bar.
func (p progress) say(format string, args ...any) {
	p.draw((*progressbar.ProgressBar).Clear)
	p.console.say(format, args...)
}

func (p progress) end() { p.draw((*progressbar.ProgressBar).Finish) }
