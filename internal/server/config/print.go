package config

import (
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2"

	"github.com/nostrpod/nostrpod/internal/server/config/logs"
)

// Print returns the values of flags as a settings file, with secrets hidden. An empty
// setting is commented out.
func Print(flags []*kong.Flag) (string, error) {
	var text strings.Builder
	var group string
	for _, flag := range flags {
		if flag.Group != nil && flag.Group.Title != group {
			group = flag.Group.Title
			fmt.Fprintf(&text, "\n# %s\n", group)
		}
		line, err := toml.Marshal(map[string]any{flag.Name: tomlValue(flag.Target)})
		if err != nil {
			return "", err
		}
		if kind := flag.Target.Kind(); (kind == reflect.String || kind == reflect.Slice) && flag.Target.Len() == 0 {
			text.WriteString("# ")
		}
		text.Write(line)
	}
	return text.String(), nil
}

// tomlValue converts a setting to a value that TOML can encode and Parse can read back.
func tomlValue(target reflect.Value) any {
	switch value := target.Interface().(type) {
	case bool, int:
		return value
	case Switch:
		return map[bool]string{true: "on", false: "off"}[value.On]
	case Age:
		return time.Duration(value).String()
	case KindRange:
		return fmt.Sprintf("%d-%d", value.First, value.Last)
	}
	if target.Kind() != reflect.Slice {
		return logs.Scrub(fmt.Sprint(target.Interface()))
	}
	items := make([]any, target.Len())
	for i := range items {
		items[i] = tomlValue(target.Index(i))
	}
	return items
}
