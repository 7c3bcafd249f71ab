package server

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/relay"
)

func relaySettings(flags string) (*config.Relay, error) {
	var line struct {
		config.File
		Serve config.Serve `cmd:""`
	}
	_, err := config.Parse(kong.Must(&line), &line.File, strings.Fields("serve "+flags))
	return &line.Serve.Relay, err
}

func TestRelaySettings(t *testing.T) {
	defaults, err := relaySettings("")
	if got := relayLimits(defaults); err != nil || got != relay.DefaultLimits() {
		t.Errorf("the default limits are %+v (%v)", got, err)
	}
	chosen, err := relaySettings("--relay-writes Members --relay-kinds 1,30000-39999 --min-pow 8 --max-event-age 1.5d --retain-age 12H --retain-size 1MiB")
	want := relay.Policy{
		MembersOnly: true, Kinds: []relay.KindRange{{First: 1, Last: 1}, {First: 30000, Last: 39999}}, MinPoW: 8,
		MaxAge: 36 * time.Hour, MaxLead: 15 * time.Minute, RetainAge: 12 * time.Hour, RetainBytes: 1 << 20,
	}
	if got := relayPolicy(chosen); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("the policy is %+v (%v)", got, err)
	}
	for _, flag := range []string{
		"--relay-kinds=9-1", "--relay-kinds=65536", "--retain-age=90", "--retain-age=-1d", "--retain-age=999999d", "--retain-age=1h2d",
		"--relay-writes=closed", "--relay-admin=nobody", "--min-pow=300", "--max-limit=10", "--max-unsent=600KiB", "--max-filters=0",
	} {
		name, _, _ := strings.Cut(flag, "=")
		if _, err := relaySettings(flag); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", flag, err)
		}
	}
}

// The relay replaces a zero limit with its default, so a flag must never pass one on.
func TestZeroIsRefusedForLimitsAndLiftsPolicyBounds(t *testing.T) {
	for _, flag := range []string{
		"--max-message", "--max-event-tags", "--max-subscriptions", "--max-subscribed", "--max-filters", "--max-filter-values", "--max-search-words",
		"--default-limit", "--max-limit", "--query-timeout", "--max-unsent", "--max-auth-keys", "--max-sync-events", "--max-connections",
	} {
		if _, err := relaySettings(flag + "=0"); err == nil || !strings.Contains(err.Error(), flag+": must be") {
			t.Errorf("%s=0: got %v", flag, err)
		}
	}
	unbounded, err := relaySettings("--max-event-lead=0 --retain-size=0")
	if got := relayPolicy(unbounded); err != nil || !reflect.DeepEqual(got, relay.Policy{}) {
		t.Errorf("the policy is %+v (%v)", got, err)
	}
}
