package header

import (
	"net/http"
	"testing"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

func TestLinksToType(t *testing.T) {
	for link, want := range map[string]bool{
		`<urn:box>; rel="type"`:                          true,
		`<urn:box>;REL=Type`:                             true,
		`<urn:a,b>; rel=type, <urn:box>; rel="x type"`:   true,
		`<urn:box>; title="a, b; rel=type"; rel="other"`: false,
		`<urn:other>; rel="type", <urn:box>`:             false,
		`<urn:box>; rel="subtype"`:                       false,
	} {
		if LinksToType([]string{link}, "urn:box") != want {
			t.Errorf("%s: want %t", link, want)
		}
	}
}

func FuzzSlug(f *testing.F) {
	for _, seed := range []string{"a b", "x.acl", "../..", "%2e%2e", "\xff.meta", "a\\b", ".acl.acl"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		name := Slug(value)
		if name == "" {
			return
		}
		child, err := resource.Root.Child(name)
		if container, _ := child.Split(); err != nil || container != resource.Root || child.IsAuxiliary() || child.IsContainer() || len(name) > maxSlug {
			t.Fatalf("%q gives %q: %v", value, child, err)
		}
	})
}

func FuzzHeaders(f *testing.F) {
	for _, seed := range []string{"bytes=1-2", "bytes=-0", "bytes= 5 - ", `text/turtle;q=0.5, */*;p="\",";q=NaN`, `W/"a", *`, "<"} {
		f.Add(seed, uint32(10))
	}
	f.Fuzz(func(t *testing.T, value string, size uint32) {
		lines := []string{value}
		if span, ok := Range(http.Header{"Range": lines}, "", int64(size)); ok && (span.Offset < 0 || span.Length < 0 || span.Offset+span.Length > int64(size)) {
			t.Fatalf("%q of %d bytes is %+v", value, size, span)
		}
		if got, most := Prefers(lines, "text/turtle"), Prefers([]string{"text/turtle"}, "text/turtle"); got < 0 || got > most {
			t.Fatalf("%q weighs %d", value, got)
		}
		if failed, _ := Fails(http.Header{"If-Match": lines}, State{}, false); failed == "" {
			t.Fatalf("%q matches what does not exist", value)
		}
		if LinksToType(lines) {
			t.Fatalf("%q links to one of no types", value)
		}
	})
}
