package postgres

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzEscape(f *testing.F) {
	for _, text := range []string{"", "plain ü \uFFFD", "a\x00b", "\x0100", "\xff\xc3", "\x01"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		stored := escape(text)
		if !utf8.ValidString(stored) || strings.Contains(stored, "\x00") || unescape(stored) != text {
			t.Errorf("%q is stored as %q and read as %q", text, stored, unescape(stored))
		}
		if read := unescape(text); len(read) > len(text) {
			t.Errorf("%q, written by hand, is read as %q", text, read)
		}
	})
}

func TestPlaceholdersAreNumberedAsInSQLite(t *testing.T) {
	const query, want = `a = ? AND b = '?''?' AND c = ?12 AND d = ?1 AND e = ?`, `a = $1 AND b = '?''?' AND c = $12 AND d = $1 AND e = $13`
	if got := numberPlaceholders(query); got != want {
		t.Errorf("got %s", got)
	}
}

func TestAFaultyURLIsNotEchoed(t *testing.T) {
	for _, url := range []string{"postgres://u:hunter2@host:port/db", "postgres://u:hunter2%@host/db", "postgres://u:hun/ter2@host/db", "postgres://host/db?password=hunter2&sslmode=odd"} {
		if _, err := Parse(url); err != nil && (strings.Contains(err.Error(), "hun") || strings.Contains(err.Error(), "ter2")) {
			t.Errorf("%s: %v", url, err)
		}
	}
}
