package podfs_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestEveryWriteObeysThePathRules(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{Layout: podfs.SingleUser, Limits: podfs.Limits{Path: 100}}, nil)
	ctx, fs, longest := t.Context(), f.AsOwner("alice"), "/"+strings.Repeat("n", 99)
	for at, want := range map[string]fault.Code{
		longest + "n": "path-too-long", longest + "/": "path-too-long", longest + "n.acl": "path-too-long",
		"/.well-known/x": "reserved-path", "/.well-known": "reserved-path", "/.well-known/.acl": "reserved-path", "/admin/x": "reserved-path",
	} {
		wantCode(t, put(ctx, fs, at, turtle, ""), want)
		wantCode(t, update(ctx, fs, at, "INSERT DATA { <#a> <#b> <#c> }"), want)
		wantCode(t, errOf(fs.Add(ctx, path(at), podfs.NewMember{}, newBody(plain, nil), podfs.WriteOptions{})), want)
	}
	for _, at := range []string{longest, longest + ".acl", "/public/.well-known/x", "/media/x"} {
		wantCode(t, put(ctx, fs, at, turtle, ""), ok)
	}
}

// The first release let the account page store such files.
func TestAnOwnerCanGetAtAFileThatNoURLLeadsTo(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	long := "/" + strings.Repeat("n", 3000)
	wantCode(t, f.store.Edit(t.Context(), "alice", func(_ context.Context, e resource.Editor) (err error) {
		e.ChangeLayout()
		for _, at := range []string{long, "/.well-known/", "/.well-known/x"} {
			body := resource.Body{Size: 4, Inline: []byte("# ok")}
			err = errors.Join(err, e.Put(&resource.Resource{Path: path(at), MediaType: turtle, Version: e.Version(), Body: body}, false))
		}
		return err
	}), ok)
	for _, at := range []string{long, "/.well-known/x"} {
		f.wantContent(at, "# ok")
	}
	for _, at := range []string{long, "/.well-known/"} {
		wantCode(t, f.AsOwner("alice").DeleteAll(t.Context(), path(at)), ok)
		wantCode(t, errOf(f.AsOwner("alice").Stat(t.Context(), path(at))), "not-found")
	}
}

func TestAddFindsANameThatAURLLeadsTo(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{Layout: podfs.SingleUser}, nil)
	seen := map[resource.Path]bool{}
	for _, name := range []string{"note.txt", "note.txt", "public", "", "..", "a.acl", "admin", ".well-known", strings.Repeat("a", 64) + ".tar.gz"} {
		done, err := f.alice().Add(t.Context(), resource.Root, podfs.NewMember{Name: name}, newBody(plain, []byte(name)), podfs.WriteOptions{})
		if err != nil || !done.Created || seen[done.Path] || !f.IsReachable(done.Path) || done.Path.IsAuxiliary() {
			t.Fatalf("%q became %+v: %v", name, done, err)
		}
		seen[done.Path] = true
		f.wantContent(done.Path.String(), name)
	}
}

func TestContentIsCheckedAndARefusalChangesNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{Limits: podfs.Limits{Quota: 50_000, Upload: 60_000, AccessDocument: 5000}}, nil)
	f.put("/doc", plain, "old")
	before := testkit.Must(f.Usage(t.Context(), "alice"))
	for _, c := range []struct {
		at, mediaType, content string
		want                   fault.Code
	}{
		{"/doc", "nonsense", "x", "bad-media-type"},
		{"/doc", "text/plain; a=b,text/html", "x", "bad-media-type"},
		{"/doc", "text/plain;\r\nSet-Cookie: a=b", "x", "bad-media-type"},
		{"/doc", turtle, "not Turtle", "bad-rdf"},
		{"/doc", plain, strings.Repeat("x", 50_000), "quota-exceeded"},
		{"/doc/child", plain, "x", "name-clash"},
		{"/doc.acl", plain, "x", "rdf-required"},
		{"/doc.acl", turtle, strings.Repeat(" ", 5001), "access-document-too-large"},
		{"/missing.meta", turtle, "", "subject-missing"},
		{"/.acl", turtle, "", "root-acl-without-control"},
		{"/profile/card", turtle, "", "profile-without-webid"},
		{"/public/", turtle, "<> <http://www.w3.org/ns/ldp#contains> <x>.", "server-managed-triples"},
	} {
		wantCode(t, put(t.Context(), f.AsOwner("alice"), c.at, c.mediaType, c.content), c.want)
	}
	wantCode(t, f.AsOwner("alice").Delete(t.Context(), podfs.ProfilePath, podfs.DeleteOptions{}), "permanent-resource")
	wantCode(t, f.AsOwner("alice").DeleteAll(t.Context(), path("/profile/")), "holds-profile")
	wantCode(t, f.AsOwner("alice").Delete(t.Context(), path("/settings/"), podfs.DeleteOptions{}), "container-not-empty")
	unconfirmed := fault.New(fault.Invalid, "unconfirmed", "No.")
	wantCode(t, f.alice().Delete(t.Context(), path("/doc"), podfs.DeleteOptions{Confirm: func() error { return unconfirmed }}), "unconfirmed")
	f.wantContent("/doc", "old")
	if after := testkit.Must(f.Usage(t.Context(), "alice")); after != before {
		t.Errorf("the pod went from %v to %v", before, after)
	}
}

func TestAConditionStillHoldsAtTheCommit(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	first := testkit.Must(f.alice().Put(t.Context(), path("/doc"), newBody(plain, []byte("first")), podfs.WriteOptions{}))
	unchanged := podfs.WriteOptions{Condition: func(tags []string, _ time.Time) error {
		if !slices.Contains(tags, first.Tag()) {
			return fault.New(fault.PreconditionFailed, "changed", "It has changed.")
		}
		return nil
	}}
	overtaken := func() podfs.Body {
		return &hookedBody{newBody(plain, []byte("slow")), func() { f.put("/doc", plain, "between") }}
	}
	wantCode(t, errOf(f.alice().Put(t.Context(), path("/doc"), overtaken(), unchanged)), "changed")
	f.wantContent("/doc", "between")
	wantCode(t, errOf(f.alice().Put(t.Context(), path("/doc"), overtaken(), podfs.WriteOptions{})), ok)
	f.wantContent("/doc", "slow")
}

func TestOpenStartsAgainWhenAWriteTakesTheContentAway(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	f.put("/doc", plain, strings.Repeat("x", podfs.InlineLimit+1))
	var sizes []int64
	wantCode(t, f.alice().Open(t.Context(), path("/doc"), func(file *podfs.File) error {
		if sizes = append(sizes, file.Size); len(sizes) == 1 {
			f.put("/doc", plain, "new")
		}
		r, err := file.Reader(t.Context(), 0)
		if err != nil {
			return err
		}
		return r.Close()
	}), ok)
	if !slices.Equal(sizes, []int64{podfs.InlineLimit + 1, 3}) {
		t.Errorf("the versions had the sizes %v", sizes)
	}
}

func TestAWatcherGetsEveryKindOfWrite(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	events := make(chan podfs.Event, 100)
	stop := f.Watch(podfs.Watcher{Wants: func(podfs.Place) bool { return true }, Missed: func() {}, Changed: func(changes []podfs.Event) {
		for _, e := range changes {
			if !e.Topic.Path.IsContainer() {
				events <- e
			}
		}
	}})
	defer stop()
	ctx := t.Context()
	wantCode(t, f.CatchUp(ctx), ok)
	f.put("/private/doc", turtle, "")
	wantCode(t, f.alice().Share(ctx, path("/private/doc"), podfs.Sharing{People: []podfs.Person{{ID: guestID}}}), ok)
	wantCode(t, f.EditProfile(ctx, "alice", func(*rdf.Graph) error { return nil }), ok)
	wantCode(t, f.alice().DeleteAll(ctx, path("/private/")), ok)
	wantCode(t, f.CatchUp(ctx), ok)

	var got []string
	var last podfs.Event
	for len(events) > 0 {
		last = <-events
		got = append(got, string(last.Activity)+" "+last.Topic.Path.String())
		// A deleted document is judged by the rules that it had.
		if last.Activity == podfs.Delete && last.Topic.Path == path("/private/doc") {
			wantCode(t, f.guest().CheckEvent(ctx, &last), ok)
			wantCode(t, f.anonymous().CheckEvent(ctx, &last), "sign-in-required")
		}
	}
	want := []string{"Create /private/doc", "Create /private/doc.acl", "Update /profile/card", "Delete /private/doc.acl", "Delete /private/doc", "Delete /private/.acl"}
	if !slices.Equal(got, want) {
		t.Errorf("the events are %q", got)
	}
}

func TestTheBulkPathMakesTheSameChecks(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	for _, c := range []struct {
		at, mediaType, content string
		want                   fault.Code
	}{
		{"/" + strings.Repeat("n", 3000), plain, "", "path-too-long"},
		{"/.well-known/x", plain, "", "reserved-path"},
		{"/doc", "nonsense", "", "bad-media-type"},
		{"/doc.acl", plain, "", "rdf-required"},
		{"/doc.acl", turtle, "not Turtle", "bad-rdf"},
		{"/.acl", turtle, "", "root-acl-without-control"},
		{"/profile/card", turtle, "", "profile-without-webid"},
	} {
		draft := testkit.Must(f.Draft(t.Context(), "bob", podfs.DraftOptions{DryRun: true}))
		stored := podfs.Stored{Path: path(c.at), MediaType: c.mediaType, Size: int64(len(c.content)), Body: strings.NewReader(c.content)}
		wantCode(t, draft.Add(t.Context(), stored), c.want)
		wantCode(t, put(t.Context(), f.AsOwner("alice"), c.at, c.mediaType, c.content), c.want)
	}
	wantCode(t, f.Rewrite(t.Context(), "alice", func(s podfs.Stored) ([]byte, error) {
		if s.Path == resource.Root.ACL() {
			return []byte("# no rules"), nil
		}
		return nil, nil
	}), "root-acl-without-control")
}
