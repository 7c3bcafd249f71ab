//go:build drill

package drill

import (
	"io/fs"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// notLimits are the numeric settings that do not limit anything a client can request.
var notLimits = []string{"--log-level", "--database-connections"}

// docs returns the README and every page under docs/, at any depth.
func docs(t *testing.T) string {
	t.Helper()
	text := readFile(checkout, "README.md")
	err := filepath.WalkDir(filepath.Join(checkout, "docs"), func(path string, _ fs.DirEntry, err error) error {
		if err == nil && filepath.Ext(path) == ".md" {
			text += readFile(path)
		}
		return err
	})
	testkit.WantError(t, err, "")
	return text
}

// documentedDefaults reads the tables whose first columns are Setting and Default.
func documentedDefaults(t *testing.T) map[string]string {
	t.Helper()
	defaults := map[string]string{}
	for _, table := range regexp.MustCompile(`(?m)^\| Setting \| Default \|.*\n.*\n((?:\|.*\n)+)`).FindAllStringSubmatch(docs(t), -1) {
		for row := range strings.Lines(strings.ReplaceAll(table[1], "`", "")) {
			cells := strings.Split(row, "|")
			values := strings.Split(cells[2], ",")
			for i, name := range strings.Split(cells[1], ",") {
				defaults["--"+strings.TrimLeft(strings.TrimSpace(name), "-")] = strings.TrimSpace(values[min(i, len(values)-1)])
			}
		}
	}
	return defaults
}

// settings returns the flags of serve, with the values that args give them.
func settings(t *testing.T, args ...string) map[string]reflect.Value {
	t.Helper()
	var serve config.Serve
	parser := kong.Must(&serve)
	if _, err := parser.Parse(args); err != nil {
		t.Fatal(err)
	}
	values := map[string]reflect.Value{}
	for _, flag := range parser.Model.Flags {
		values["--"+flag.Name] = flag.Target
	}
	return values
}

// parseFlagValue parses text as the server does for that flag.
func parseFlagValue(t *testing.T, flag, text string) int {
	t.Helper()
	if text == "none" {
		return 0
	}
	return int(settings(t, flag, text)[flag].Int())
}

func TestEveryLimitHasARow(t *testing.T) {
	rows, defaults, known := allLimits(), documentedDefaults(t), settings(t)
	for flag, value := range known {
		if !value.CanInt() || slices.Contains(notLimits, flag) {
			continue
		}
		if !slices.ContainsFunc(rows, func(l limit) bool { return l.name == flag }) {
			t.Errorf("%s has no row in the drill", flag)
		}
		if text, ok := defaults[flag]; !ok {
			t.Errorf("%s is in no table of the docs", flag)
		} else if parseFlagValue(t, flag, text) != int(value.Int()) {
			t.Errorf("the docs give %s the default %s, and it is %v", flag, text, value)
		}
	}
	for flag := range defaults {
		if _, ok := known[flag]; !ok {
			t.Errorf("the docs list %s, which is no setting", flag)
		}
	}
	prose := strings.Join(strings.Fields(docs(t)), " ")
	for _, l := range rows {
		if !l.isSetting() && !strings.Contains(prose, l.name) {
			t.Errorf("the docs no longer say %q", l.name)
		}
	}
}
