package logs_test

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/config/logs"
)

func TestSecretsInAnyPartOfARecordAreHidden(t *testing.T) {
	for text, want := range map[string]string{
		"/NSEC1hidden/x": "/NSEC1…/x",
		"Nostr eyJraW5kIjoyNzIzNSwiY29udGVudCI6==": "Nostr …",
		"Bearer HIDDENHIDDENHIDDEN is stale":       "Bearer … is stale",
		"wss://me:hid@den@relay.example/?key=x":    "wss://…@relay.example/?…",
		"/.notifications/hidden":                   "/.notifications/…",
		"https://a.example/@me npub1abc eyebrow":   "https://a.example/@me npub1abc eyebrow",
	} {
		var written strings.Builder
		slog.New(slog.NewJSONHandler(&written, logs.Options(slog.LevelInfo))).With("a", text).Info(text, "error", errors.New(text))
		if strings.Count(written.String(), `"`+want+`"`) != 3 {
			t.Errorf("%s was logged as %s", text, &written)
		}
	}
}
