package config

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// serveCommand is the command whose flags are the settings, which can also come from
// variables and the settings file. Another command opts in with the tag setting:"": on a
// flag for the setting of that name, or on the command for all of them.
const serveCommand = "serve"

// File names the settings file. Embed it at the root of a command line.
type File struct {
	Config string `env:"NOSTRPOD_CONFIG" placeholder:"FILE" help:"Read settings from this TOML file. Its keys are the flags of serve."`
}

// Parse reads a command line. A setting that it leaves out is taken from its NOSTRPOD_*
// variable, or else from the settings file. Parse reports all errors together, including
// those from the command's Check method.
func Parse(parser *kong.Kong, file *File, args []string) (*kong.Context, error) {
	state := &parseState{invalid: map[*kong.Value]bool{}}
	_ = kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok && !flag.IsBool() {
			flag.Mapper = collectingMapper{flag.Mapper, state}
		}
		return next(nil)
	})
	parsed, err := parser.Parse(args)
	if err != nil {
		return nil, errors.Join(append(state.errs, err)...)
	}
	fromFile, errs := readFile(file.Config, settingsOf(parser))
	state.errs = append(state.errs, errs...)

	command := parsed.Selected()
	for _, flag := range command.Flags {
		given := slices.ContainsFunc(parsed.Path, func(p *kong.Path) bool { return p.Flag == flag })
		if !given && (command.Name == serveCommand || command.Tag.Has("setting") || flag.Tag.Has("setting")) {
			state.fill(flag, fromFile, file.Config)
		}
		if state.invalid[flag.Value] {
			// Going back to the default keeps Check from reporting the same flag again.
			_ = flag.Reset()
		}
	}
	if checker, ok := command.Target.Addr().Interface().(interface{ Check() []error }); ok {
		state.errs = append(state.errs, checker.Check()...)
	}
	return parsed, errors.Join(state.errs...)
}

func settingsOf(parser *kong.Kong) map[string]*kong.Flag {
	settings := map[string]*kong.Flag{}
	for _, command := range parser.Model.Children {
		if command.Name == serveCommand {
			for _, flag := range command.Flags {
				settings[flag.Name] = flag
			}
		}
	}
	return settings
}

// parseState collects the errors of one call to Parse.
type parseState struct {
	errs    []error
	invalid map[*kong.Value]bool
	// source names the variable or the file that the current value came from. It is empty
	// for a value from the command line.
	source string
}

func (state *parseState) fail(value *kong.Value, err error) {
	source := state.source
	if source == "" {
		source = "--" + value.Name
	}
	state.invalid[value] = true
	state.errs = append(state.errs, fmt.Errorf("%s: %w", source, err))
}

// fill sets a flag from its variable or from the settings file. An empty variable counts
// as unset, because shells and Docker Compose often pass those.
func (state *parseState) fill(flag *kong.Flag, fromFile map[string]string, file string) {
	defer func() { state.source = "" }()
	state.source = "NOSTRPOD_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
	text := strings.TrimSpace(os.Getenv(state.source))
	if text == "" {
		var found bool
		if text, found = fromFile[flag.Name]; !found {
			return
		}
		state.source = file + ": " + flag.Name
	}
	flag.Target.SetZero()
	scanner := kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: text})
	if err := flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: scanner}, flag.Target); err != nil {
		state.fail(flag.Value, err)
	}
}

// collectingMapper records a bad value and lets parsing continue, so that one run reports
// every bad value.
type collectingMapper struct {
	kong.Mapper
	state *parseState
}

func (m collectingMapper) Decode(ctx *kong.DecodeContext, target reflect.Value) error {
	if err := m.Mapper.Decode(ctx, target); err != nil {
		m.state.fail(ctx.Value, err)
	}
	return nil
}
