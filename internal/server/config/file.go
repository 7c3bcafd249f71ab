package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2"

	"github.com/nostrpod/nostrpod/internal/server/config/textfile"
)

// readFile returns each setting in a TOML file as the text that its flag would take.
func readFile(path string, settings map[string]*kong.Flag) (values map[string]string, errs []error) {
	if path == "" {
		return nil, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, []error{fmt.Errorf("--config: %w", err)}
	}
	var table map[string]any
	if err := toml.Unmarshal([]byte(text), &table); err != nil {
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, column := syntax.Position()
			path = fmt.Sprintf("%s:%d:%d", path, line, column)
		}
		return nil, []error{fmt.Errorf("%s: %w", path, err)}
	}
	values = map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(table)) {
		name := strings.ReplaceAll(strings.ToLower(key), "_", "-")
		value, err := flagText(table[key], settings[name])
		if _, twice := values[name]; twice {
			err = errors.New("given twice, in different spellings")
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %s: %w", path, key, err))
			continue
		}
		values[name] = value
	}
	return values, errs
}

// flagText converts a TOML value to command-line text. flag is nil for an unknown key.
func flagText(value any, flag *kong.Flag) (string, error) {
	if flag == nil {
		return "", errors.New("no such setting; the keys are the flags of `nostrpod serve --help-all`, with no [sections]")
	}
	switch value := value.(type) {
	case map[string]any:
		return "", errors.New("takes a value, not a table")
	case []any:
		if !flag.IsSlice() {
			return "", errors.New("takes one value, not a list")
		}
		items := make([]string, len(value))
		for i, item := range value {
			items[i] = strings.TrimSpace(fmt.Sprint(item))
		}
		return kong.JoinEscaped(items, ','), nil
	}
	return strings.TrimSpace(fmt.Sprint(value)), nil
}
