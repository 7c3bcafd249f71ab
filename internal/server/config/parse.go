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

// serveCommand's flags are the settings. Another command shares one by giving
// a flag of the same name the tag setting:"", or all by having that tag itself.
const serveCommand = "serve"

// File names the settings file. Embed it at the root of a command line.
type File struct {
	Config string `env:"NOSTRPOD_CONFIG" placeholder:"FILE" help:"TOML file whose keys are the flags of serve."`
}

// Parse reads a command line, and fills the settings that it leaves out from
// NOSTRPOD_* variables, then from the file. It reports all faults together,
// those found by the command's Check method included.
func Parse(parser *kong.Kong, file *File, args []string) (*kong.Context, error) {
	r := &reading{faulty: map[*kong.Value]bool{}}
	_ = kong.Visit(parser.Model, func(node kong.Visitable, next kong.Next) error {
		if flag, ok := node.(*kong.Flag); ok && !flag.IsBool() {
			flag.Mapper = lenient{flag.Mapper, r}
		}
		return next(nil)
	})
	parsed, err := parser.Parse(args)
	if err != nil {
		return nil, errors.Join(append(r.faults, err)...)
	}
	stored, faults := readFile(file.Config, settingsOf(parser))
	r.faults = append(r.faults, faults...)

	command := parsed.Selected()
	for _, flag := range command.Flags {
		given := slices.ContainsFunc(parsed.Path, func(p *kong.Path) bool { return p.Flag == flag })
		if !given && (command.Name == serveCommand || command.Tag.Has("setting") || flag.Tag.Has("setting")) {
			r.fill(flag, stored, file.Config)
		}
		if r.faulty[flag.Value] {
			_ = flag.Reset() // The default keeps Check from reporting it again.
		}
	}
	if checker, ok := command.Target.Addr().Interface().(interface{ Check() []error }); ok {
		r.faults = append(r.faults, checker.Check()...)
	}
	return parsed, errors.Join(r.faults...)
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

// reading gathers faults.
type reading struct {
	faults []error
	faulty map[*kong.Value]bool
	// source is where the value being read was written, if not in a flag.
	source string
}

func (r *reading) fail(value *kong.Value, err error) {
	source := r.source
	if source == "" {
		source = "--" + value.Name
	}
	r.faulty[value] = true
	r.faults = append(r.faults, fmt.Errorf("%s: %w", source, err))
}

// fill takes an empty variable for an unset one, as shells and Compose make them.
func (r *reading) fill(flag *kong.Flag, stored map[string]string, file string) {
	defer func() { r.source = "" }()
	r.source = "NOSTRPOD_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
	text := strings.TrimSpace(os.Getenv(r.source))
	if text == "" {
		var found bool
		if text, found = stored[flag.Name]; !found {
			return
		}
		r.source = file + ": " + flag.Name
	}
	flag.Target.SetZero()
	scanner := kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: text})
	if err := flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: scanner}, flag.Target); err != nil {
		r.fail(flag.Value, err)
	}
}

// lenient notes a bad value and lets parsing go on to the next.
type lenient struct {
	kong.Mapper
	reading *reading
}

func (l lenient) Decode(ctx *kong.DecodeContext, target reflect.Value) error {
	if err := l.Mapper.Decode(ctx, target); err != nil {
		l.reading.fail(ctx.Value, err)
	}
	return nil
}
