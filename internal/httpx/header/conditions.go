package header

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// State is what preconditions are compared with.
type State struct {
	// Tags are the strong entity tags that are current, with their quotes.
	// There are none if the resource does not exist.
	Tags     []string
	Modified time.Time
}

// Conditional reports whether h has any precondition.
func Conditional(h http.Header) bool {
	return h["If-Match"] != nil || h["If-None-Match"] != nil || h["If-Modified-Since"] != nil || h["If-Unmodified-Since"] != nil
}

// Fails names the first precondition that does not hold (RFC 9110 section
// 13.2.2), and tells whether a read should be answered by 304.
func Fails(h http.Header, s State, read bool) (name string, notModified bool) {
	if list := h["If-Match"]; list != nil {
		if !matches(list, s.Tags, false) {
			return "If-Match", false
		}
	} else if since, ok := date(h, "If-Unmodified-Since"); ok && s.Modified.After(since) {
		return "If-Unmodified-Since", false
	}
	if list := h["If-None-Match"]; list != nil {
		if matches(list, s.Tags, true) {
			return "If-None-Match", read
		}
	} else if since, ok := date(h, "If-Modified-Since"); ok && read && !s.Modified.After(since) {
		return "If-Modified-Since", true
	}
	return "", false
}

func matches(list, tags []string, weakly bool) bool {
	for tag := range elements(list) {
		if weakly {
			tag = strings.TrimPrefix(tag, "W/")
		}
		if tag == "*" && len(tags) > 0 || slices.Contains(tags, tag) {
			return true
		}
	}
	return false
}

func date(h http.Header, name string) (time.Time, bool) {
	if len(h[name]) != 1 {
		return time.Time{}, false
	}
	t, err := http.ParseTime(h[name][0])
	return t, err == nil
}

// Span is a run of bytes.
type Span struct{ Offset, Length int64 }

// Range returns the part of a body that h asks for, which is empty if it lies
// past the end. It reports false where the whole body is to be sent: for no
// range, a malformed one, several, or an If-Range that is not the tag.
func Range(h http.Header, tag string, size int64) (Span, bool) {
	if len(h["Range"]) != 1 || h["If-Range"] != nil && h.Get("If-Range") != tag {
		return Span{}, false
	}
	unit, bounds, _ := strings.Cut(h["Range"][0], "=")
	from, to, ok := strings.Cut(bounds, "-")
	first, hasFirst, firstOK := bound(from)
	last, hasLast, lastOK := bound(to)
	if !strings.EqualFold(unit, "bytes") || !ok || !firstOK || !lastOK {
		return Span{}, false
	}
	switch {
	case !hasFirst && !hasLast, hasFirst && hasLast && last < first:
		return Span{}, false
	case !hasFirst:
		return Span{max(size-last, 0), min(last, size)}, true
	case first >= size:
		return Span{}, true
	case !hasLast || last >= size:
		last = size - 1
	}
	return Span{first, last - first + 1}, true
}

func bound(text string) (n int64, given, ok bool) {
	if text = strings.TrimSpace(text); strings.Trim(text, "0123456789") != "" {
		return 0, false, false
	}
	n, _ = strconv.ParseInt(text, 10, 64) // Too many digits give the largest number.
	return n, text != "", true
}
