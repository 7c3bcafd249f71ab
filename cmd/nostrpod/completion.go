package main

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// Each script asks the program itself for completions, so it keeps working after an
// upgrade. When there are none, the shell completes file names.
var completionScripts = map[string]string{
	"bash": `_nostrpod() { mapfile -t COMPREPLY < <("$1" complete -- "${COMP_WORDS[@]:1:COMP_CWORD}"); }
complete -o default -F _nostrpod nostrpod`,
	"zsh": `#compdef nostrpod
_nostrpod() {
  local -a offers=(${(f)"$($words[1] complete -- "${(@)words[2,CURRENT]}")"})
  compadd -a offers || _files
}
if [[ $funcstack[1] == _nostrpod ]]; then _nostrpod; else compdef _nostrpod nostrpod; fi`,
	"fish": `complete -c nostrpod -a '(nostrpod complete -- (commandline -opc)[2..] (commandline -ct | string collect -a))'`,
}

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (cmd *completionCmd) Run(c *console) error { return c.print(completionScripts[cmd.Shell]) }

type completeCmd struct {
	Words []string `arg:"" sep:"none" help:"The words so far; the last is the one to complete."`
}

func (cmd *completeCmd) Run(parsed *kong.Context, c *console) error {
	last := len(cmd.Words) - 1
	for _, candidate := range completions(parsed.Model.Node, cmd.Words[:last], cmd.Words[last]) {
		if strings.HasPrefix(candidate, cmd.Words[last]) {
			if err := c.print(candidate); err != nil {
				return err
			}
		}
	}
	return nil
}

// completions returns the candidates for word, given the words before it. The caller
// filters them by prefix.
func completions(node *kong.Node, earlier []string, word string) (all []string) {
	var pending *kong.Flag // the flag whose value comes next
	for _, given := range earlier {
		flags := slices.Concat(node.AllFlags(true)...)
		flag := slices.IndexFunc(flags, func(f *kong.Flag) bool { return given == "--"+f.Name || given == "-"+string(f.Short) })
		child := slices.IndexFunc(node.Children, func(n *kong.Node) bool { return given == n.Name })
		switch {
		case given == "=": // bash passes the = of --flag=value as a separate word.
		case pending != nil:
			pending = nil
		case flag >= 0 && !flags[flag].IsBool():
			pending = flags[flag]
		case child >= 0:
			node = node.Children[child]
		}
	}
	switch {
	case pending != nil && strings.Contains(pending.PlaceHolder, "|"):
		return slices.DeleteFunc(strings.Split(pending.PlaceHolder, "|"), func(choice string) bool { return choice != strings.ToLower(choice) })
	case pending != nil:
		return nil
	case strings.HasPrefix(word, "-"):
		for _, flag := range slices.Concat(node.AllFlags(true)...) {
			all = append(all, "--"+flag.Name)
		}
	case len(node.Positional) > 0 && node.Positional[0].Enum != "":
		return node.Positional[0].EnumSlice()
	default:
		for _, child := range node.Children {
			if !child.Hidden {
				all = append(all, child.Name)
			}
		}
	}
	return all
}
