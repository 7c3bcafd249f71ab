package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/term"
)

// console holds a command's standard streams. Data goes to out, and messages go to err.
type console struct {
	in       io.Reader
	out, err io.Writer
}

// say writes one line of a message to stderr.
func (c *console) say(format string, args ...any) { fmt.Fprintf(c.err, format+"\n", args...) }

func (c *console) print(line any) error {
	_, err := fmt.Fprintln(c.out, line)
	return err
}

func (c *console) printJSON(value any) error {
	encoder := json.NewEncoder(c.out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

var nsec = regexp.MustCompile(`(?i)nsec1[a-z0-9]+`)

// hideSecrets masks secret keys, which users sometimes type in place of another argument.
func hideSecrets(text string) string { return nsec.ReplaceAllString(text, "nsec1…") }

// terminal returns the file descriptor of the input, and whether it is a terminal.
func (c *console) terminal() (fd int, ok bool) {
	file, isFile := c.in.(*os.File)
	if !isFile {
		return 0, false
	}
	return int(file.Fd()), term.IsTerminal(int(file.Fd()))
}

// ask prints a prompt and returns one line, or "" at the end of the input. If hidden is
// set, a terminal does not echo what is typed.
func (c *console) ask(ctx context.Context, prompt string, hidden bool) (string, error) {
	fmt.Fprint(c.err, prompt)
	read := c.readLine
	fd, interactive := c.terminal()
	if hidden || !interactive {
		defer fmt.Fprintln(c.err)
	}
	if hidden && interactive {
		if state, err := term.GetState(fd); err == nil {
			defer func() { _ = term.Restore(fd, state) }() // Otherwise an interrupt would leave echo off.
		}
		read = func() ([]byte, error) { return term.ReadPassword(fd) }
	}
	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return strings.TrimSuffix(string(line), "\r"), err
	case <-ctx.Done():
		return "", context.Cause(ctx)
	}
}

// readLine reads one byte at a time, so that it does not consume the answer to the next
// prompt.
func (c *console) readLine() (line []byte, err error) {
	for next := make([]byte, 1); len(line) < 1<<16; line = append(line, next[0]) {
		if _, err := io.ReadFull(c.in, next); errors.Is(err, io.EOF) || next[0] == '\n' {
			break
		} else if err != nil {
			return nil, err
		}
	}
	return line, nil
}
