package web

import (
	"fmt"
	"html/template"
	"net/url"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

var functions = template.FuncMap{"bytes": bytesize.Readable, "date": date, "short": short, "bare": bare, "segments": segments}

func date(t time.Time) string { return t.UTC().Format("2 Jan 2006") }

// short abbreviates an npub to its start and its end.
func short(npub string) string {
	if len(npub) < 24 {
		return npub
	}
	return npub[:14] + "…" + npub[len(npub)-8:]
}

// bare returns a URL without its scheme or trailing slash.
func bare(address any) string {
	text := fmt.Sprint(address)
	if u, err := url.Parse(text); err == nil && u.Host != "" {
		_, text, _ = strings.Cut(text, "://")
	}
	return strings.TrimSuffix(text, "/")
}

// segments splits an address after each slash, which is where a line may break.
func segments(address any) []string { return strings.SplitAfter(fmt.Sprint(address), "/") }
