package resource

import (
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
)

func TestRelatives(t *testing.T) {
	for text, want := range map[string]struct{ subject, container, name, lineage string }{
		"/":         {"/", "", "/", "/"},
		"/.acl":     {"/", "/", ".acl", "/"},
		"/a/":       {"/a/", "/", "a/", "/ /a/"},
		"/a/b":      {"/a/b", "/a/", "b", "/ /a/ /a/b"},
		"/a/b.meta": {"/a/b", "/a/", "b.meta", "/ /a/ /a/b"},
		"/a/.acl":   {"/a/", "/a/", ".acl", "/ /a/"},
	} {
		p := MustPath(text)
		container, name := p.Split()
		var lineage []string
		for _, step := range p.Lineage() {
			lineage = append(lineage, step.String())
		}
		if p.Subject().String() != want.subject || container.String() != want.container || name != want.name || strings.Join(lineage, " ") != want.lineage {
			t.Errorf("%s: subject %s, %q in %q, lineage %v", text, p.Subject(), name, container, lineage)
		}
	}
}

func FuzzParsePath(f *testing.F) {
	for _, seed := range []string{"/", "/a/b.acl", "/caf%c3%a9/", "/a@b/%2e%2E/", "/a%2fb", "//", "/%", "/.meta", "/é ü"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, escaped string) {
		p, err := ParsePath(escaped)
		if err != nil {
			return
		}
		sent, _ := url.PathUnescape(escaped)
		kept, _ := url.PathUnescape(p.String())
		if sent != kept || strings.Count(kept, "/") != strings.Count(escaped, "/") || path.Clean(kept) != strings.TrimSuffix(kept, "/") && p != Root {
			t.Fatalf("%q became %q", escaped, p)
		}
		for _, relative := range slices.Concat(p.Lineage(), []Path{p, p.ACL(), p.Description()}) {
			if again, err := ParsePath(relative.String()); err != nil || again != relative {
				t.Fatalf("%q, of %q, reads back as %q, %v", relative, p, again, err)
			}
		}
		if p.ACL().Subject() != p.Subject() {
			t.Fatalf("the ACL of %q governs %q", p, p.ACL().Subject())
		}
	})
}
