// Package logs keeps secrets out of what is logged or printed. No code logs a secret on
// purpose, but one can be inside a URL or another program's error.
package logs

import (
	"fmt"
	"log/slog"
	"regexp"
)

var secrets = []struct {
	pattern *regexp.Regexp
	shown   string
}{
	{regexp.MustCompile(`(?i)\b(nsec1|ncryptsec1)[a-z0-9]+`), "${1}…"},
	// This matches a JWT or a NIP-98 token, since both begin with JSON in base64.
	{regexp.MustCompile(`\bey[JAI][\w+/=.-]{16,}`), "…"},
	{regexp.MustCompile(`(?i)\b(Bearer|DPoP|Basic) [\w+/=.~-]{16,}`), "${1} …"},
	{regexp.MustCompile(`(://)[^\s/"]+@`), "${1}…@"},
	{regexp.MustCompile(`(://[^\s"?]*\?)[^\s"]+`), "${1}…"},
	// Whoever knows the URL of a notification channel can use it.
	{regexp.MustCompile(`(/\.notifications/)[^\s"]+`), "${1}…"},
}

// Scrub hides secret keys, tokens, and the password and query of each URL.
func Scrub(text string) string {
	for _, secret := range secrets {
		text = secret.pattern.ReplaceAllString(text, secret.shown)
	}
	return text
}

// Options returns handler options that scrub each record's message and values.
func Options(level slog.Level) *slog.HandlerOptions {
	return &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if kind := a.Value.Kind(); kind == slog.KindString || kind == slog.KindAny {
			text := fmt.Sprint(a.Value.Any())
			if scrubbed := Scrub(text); scrubbed != text {
				a.Value = slog.StringValue(scrubbed)
			}
		}
		return a
	}}
}
