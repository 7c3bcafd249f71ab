package web

import (
	"fmt"
	"html/template"
	"net/url"
	"strings"
	"time"
)

var functions = template.FuncMap{"bytes": Bytes, "date": date, "short": short, "bare": bare, "segments": segments}

// Bytes writes a size as people read it.
func Bytes(n int64) string {
	size, units := float64(n), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for size >= 1000 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	digits := fmt.Sprintf("%.0f", size)
	if size < 10 {
		digits = strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0")
	}
	return digits + " " + units[0]
}

func date(t time.Time) string { return t.UTC().Format("2 Jan 2006") }

// short keeps both ends of an npub.
func short(npub string) string {
	if len(npub) < 24 {
		return npub
	}
	return npub[:14] + "…" + npub[len(npub)-8:]
}

// bare is a URL without its scheme.
func bare(address any) string {
	text := fmt.Sprint(address)
	if u, err := url.Parse(text); err == nil && u.Host != "" {
		_, text, _ = strings.Cut(text, "://")
	}
	return strings.TrimSuffix(text, "/")
}

// segments splits an address where a line may break.
func segments(address any) []string { return strings.SplitAfter(fmt.Sprint(address), "/") }
