package notify

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func FuzzParseSubscription(f *testing.F) {
	f.Add(`{"@context": ["` + contexts[0] + `", {}], "@type": "` + channelType + `", "topic": ["a#b"], "rate": "PT1M0.5S", "state": "x"}`)
	f.Add(`{"@context": "` + contexts[1] + `", "type": ["notify:` + channelType + `"], "topic": "a", "endAt": "2030-01-01T00:00:00+01:00"}`)
	f.Fuzz(func(t *testing.T, body string) {
		wanted, err := parseSubscription([]byte(body))
		if err != nil {
			return
		}
		_, err = json.Marshal([]any{wanted.startAt, wanted.endAt})
		if err != nil || wanted.rate < 0 || strings.ContainsAny(wanted.Topic, "?#") || !slices.Contains(contexts, wanted.context) {
			t.Fatalf("%s gives %+v: %v", body, wanted, err)
		}
	})
}
