package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"nostrpod": func() {
		os.Args = append(os.Args, extraStorageFlags(os.Args)...)
		main()
	}})
}

// storageFile is a file in a test server's data folder that holds its --database and
// --blobs flags. Commands pick them up, so the same scripts run on PostgreSQL and S3.
const storageFile = "storage-flags"

func extraStorageFlags(args []string) []string {
	data := ""
	if at := slices.Index(args[:len(args)-1], "--data"); at >= 0 {
		data = args[at+1]
	} else if slices.Contains(args, "accounts") || slices.Contains(args, "invites") {
		data = os.Getenv("NOSTRPOD_DATA")
	}
	flags, _ := os.ReadFile(filepath.Join(data, storageFile)) // Only a test server's folder has this file.
	return strings.Fields(string(flags))
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Values["t"] = env.T()
			// The race detector would sleep for a second at each exit.
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"} {
				if testkit.OnS3() {
					env.Setenv(name, os.Getenv(name))
				}
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"server": startServer, "capture": capture, "password-account": passwordAccount, "publish-profile": publishProfile,
		},
	})
}

// startServer is "server NAME FLAGS…". It sets $NAME, $NAME_RELAY and $NAME_DATA.
func startServer(ts *testscript.TestScript, _ bool, args []string) {
	t := ts.Value("t").(testing.TB)
	s := servertest.Start(t, args[1:]...)
	if testkit.OnPostgres() || testkit.OnS3() {
		flags := fmt.Appendf(nil, "--database=%s --blobs=%s", testkit.Database(t, s.Data), testkit.Blobs(t, s.Data))
		ts.Check(os.WriteFile(filepath.Join(s.Data, storageFile), flags, 0o600))
	}
	ts.Setenv(args[0], s.URL)
	ts.Setenv(args[0]+"_RELAY", "ws://"+s.Addr)
	ts.Setenv(args[0]+"_DATA", s.Data)
}

// capture is "capture NAME". It sets $NAME to the last command's output.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

// passwordAccount is "password-account URL FILE". It signs up with the JSON body in FILE.
func passwordAccount(ts *testscript.TestScript, _ bool, args []string) {
	request := client.Request{Method: http.MethodPost, URL: args[0] + "/.pods", Body: strings.NewReader(ts.ReadFile(args[1]))}
	response, err := request.Send(ts.Value("t").(testing.TB).Context())
	ts.Check(err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusCreated {
		ts.Check(client.RefusalOf(response))
	}
}

// publishProfile is "publish-profile RELAY SECRET-HEX CONTENT".
func publishProfile(ts *testscript.TestScript, _ bool, args []string) {
	t := ts.Value("t").(testing.TB)
	event := testkit.Key{Secret: args[1]}.Sign(t, nostr.Event{Content: args[2], CreatedAt: nostr.Now() - 60})
	ts.Check(client.Publish(t.Context(), args[:1], event))
}
