package config_test

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type commandLine struct {
	config.File
	Serve config.Serve `cmd:""`
	Admin struct {
		config.Storage
		Listen string
	} `cmd:""`
}

func parse(t *testing.T, file string, args ...string) (*commandLine, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "nostrpod.toml")
	testkit.WantError(t, os.WriteFile(path, []byte(file), 0o600), "")
	l := new(commandLine)
	_, err := config.Parse(kong.Must(l), &l.File, append(args, "--config", path))
	return l, err
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	t.Setenv("NOSTRPOD_DATA", "variable")
	t.Setenv("NOSTRPOD_LISTEN", " 127.0.0.1:2 ")
	t.Setenv("NOSTRPOD_SIGNUP", "")
	const file = "\ufeffdata = 'file'\r\nlisten = '127.0.0.1:1'\r\nSignup = 'Closed'\r\nrate_limit = false\r\nrequire-payload = true\r\n" +
		"auth = ['nip98', 'bearer']\r\nmax-fetch = 4096\r\nlogins-per-minute = 3\r\n"
	s := testkit.Must(parse(t, file, "serve", "--data", "flag")).Serve
	got := fmt.Sprintln(s.Data, s.Listen, s.Signup, s.RateLimited(), s.RequirePayload, s.Auth, s.MaxFetch, s.LoginsPerMinute, s.FetchTimeout)
	if want := "flag 127.0.0.1:2 closed false true [nip98 bearer] 4KiB 3 5s\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
	if admin := testkit.Must(parse(t, file, "admin")).Admin; admin.Data != "variable" || admin.Listen != "" {
		t.Errorf("another command got %+v, want only the setting that it shares", admin)
	}
}

func TestAllFaultsAreReportedAtOnce(t *testing.T) {
	t.Setenv("NOSTRPOD_MAX_FETCH", "lots")
	_, err := parse(t, "lisen = 1\nsignup = 'maybe'\ndata = ['a']\nrequire-payload = 'perhaps'\n[relay]\nname = 'a'",
		"serve", "--url", "https://example.org/pods", "--listen", "3000", "--token-lifetime", "1 day", "--fetch-cache", "1h")
	want := []string{
		"--url: ", "--token-lifetime: ", "data: takes one value", "lisen: no such setting", "relay: no such setting",
		`signup: "maybe"`, "require-payload: ", "NOSTRPOD_MAX_FETCH: ", "--listen: ", "--fetch-cache: ",
	}
	for _, phrase := range want {
		testkit.WantError(t, err, phrase)
	}
	if got := strings.Count(fmt.Sprint(err), "\n") + 1; got != len(want) {
		t.Errorf("%d faults, want %d:\n%v", got, len(want), err)
	}
	_, err = parse(t, "\ndata = unquoted", "serve")
	testkit.WantError(t, err, "nostrpod.toml:2:")
}

func TestTheURLDecidesBetweenDevelopmentAndProduction(t *testing.T) {
	for _, c := range []struct {
		args, url string
		signup    account.Policy
	}{
		{"serve", "http://localhost:4000", account.Open},
		{"serve --listen :4000 --url https://example.org", "https://example.org", account.ByInvite},
		{"serve --url https://example.org --signup open", "https://example.org", account.Open},
	} {
		s := testkit.Must(parse(t, "", strings.Fields(c.args)...)).Serve
		if s.ApplyBoundDefaults(netip.MustParseAddrPort("127.0.0.1:4000")); s.URL.String() != c.url || s.Signup != c.signup {
			t.Errorf("%s: %s with sign-up %s", c.args, s.URL, s.Signup)
		}
	}
	_, err := parse(t, "", "serve", "--listen", ":4000")
	testkit.WantError(t, err, "--url: needed")
}
