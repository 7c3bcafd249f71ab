package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestCommandsAndFlagsAreKept(t *testing.T) {
	var lines []string
	var list func(path string, command *kong.Node)
	list = func(path string, command *kong.Node) {
		lines = append(lines, path)
		for _, flag := range command.Flags {
			if lines = append(lines, path+" --"+flag.Name); flag.Short != 0 {
				lines = append(lines, path+" -"+string(flag.Short))
			}
		}
		for _, child := range command.Children {
			list(path+" "+child.Name, child)
		}
	}
	list("nostrpod", kong.Must(new(commandLine)).Model.Node)
	// The config command embeds the same type as serve, so its flags are not listed twice.
	own := slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		flag, ok := strings.CutPrefix(line, "nostrpod config -")
		return ok && slices.Contains(lines, "nostrpod serve -"+flag)
	})
	testkit.WantPromised(t, "../../testdata/flags.txt", own)
}
