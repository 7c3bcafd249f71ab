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

// Print writes the values of flags as a settings file, with secrets hidden.
// One that is empty is a comment.
func Print(flags []*kong.Flag) (string, error) {
	var text strings.Builder
	var group string
	for _, flag := range flags {
		if flag.Group != nil && flag.Group.Title != group {
			group = flag.Group.Title
			fmt.Fprintf(&text, "\n# %s\n", group)
		}
		line, err := toml.Marshal(map[string]any{flag.Name: written(flag.Target)})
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

// written is a setting as TOML would hold it.
func written(target reflect.Value) any {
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
		items[i] = written(target.Index(i))
	}
	return items
}
