package podfs_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	toGuest = "acl:agent <" + guestID + ">"
	toTeam  = "acl:agentGroup <https://groups.example/#team>"
	photo   = "a photo"
)

var photoHash = resource.Hash(sha256.Sum256([]byte(photo)))

// operation acts on /media/, which holds doc and the photo.
type operation struct {
	name string
	// needs is the least that an ACL of /media/ must grant.
	needs string
	do    func(context.Context, *podfs.FS) error
}

func errOf[T any](_ T, err error) error { return err }

var operations = []operation{
	{"Stat", "Read", func(ctx context.Context, fs *podfs.FS) error { return errOf(fs.Stat(ctx, path("/media/doc"))) }},
	{"Open", "Read", func(ctx context.Context, fs *podfs.FS) error { return errOf(read(ctx, fs, "/media/doc")) }},
	{"List", "Read", func(ctx context.Context, fs *podfs.FS) error { return errOf(fs.List(ctx, podfs.MediaFolder, "")) }},
	{"StatMedia", "Read", func(ctx context.Context, fs *podfs.FS) error { return errOf(fs.StatMedia(ctx, photoHash)) }},
	{"CheckEvent", "Read", func(ctx context.Context, fs *podfs.FS) error {
		return fs.CheckEvent(ctx, &podfs.Event{Topic: podfs.Place{Pod: "alice", Path: path("/media/doc")}})
	}},
	{"Add", "Append", func(ctx context.Context, fs *podfs.FS) error {
		return errOf(fs.Add(ctx, podfs.MediaFolder, podfs.NewMember{}, newBody(plain, nil), podfs.WriteOptions{}))
	}},
	{"Update", "Append", func(ctx context.Context, fs *podfs.FS) error {
		return update(ctx, fs, "/media/doc", "INSERT DATA { <#a> <#b> <#c> }")
	}},
	{"Put", "Write", func(ctx context.Context, fs *podfs.FS) error { return put(ctx, fs, "/media/doc", turtle, "") }},
	{"PutMedia", "Write", func(ctx context.Context, fs *podfs.FS) error {
		_, _, err := fs.PutMedia(ctx, sha256.Sum256(nil), newBody(plain, nil), func(resource.Hash) error { return nil })
		return err
	}},
	{"Delete", "Write", func(ctx context.Context, fs *podfs.FS) error {
		return fs.Delete(ctx, path("/media/doc"), podfs.DeleteOptions{})
	}},
	{"DeleteMedia", "Read Write", func(ctx context.Context, fs *podfs.FS) error { return fs.DeleteMedia(ctx, photoHash) }},
	{"Sharing", "Control", func(ctx context.Context, fs *podfs.FS) error { return errOf(fs.Sharing(ctx, path("/media/doc"))) }},
	{"Share", "Control", func(ctx context.Context, fs *podfs.FS) error {
		return fs.Share(ctx, path("/media/doc"), podfs.Sharing{Inherited: true})
	}},
}

// reset restores /media/, with one rule.
func (f *fixture) reset(who, modes string) {
	f.t.Helper()
	f.put("/media/doc", turtle, "")
	f.put(fmt.Sprintf("/media/%x", photoHash), plain, photo)
	f.grant("/media/", who, modes)
}

// denial allows for the operations by hash, to which a private file is a missing one.
func (o operation) denial(code fault.Code, mayRead bool) fault.Code {
	if !mayRead && (o.name == "StatMedia" || o.name == "DeleteMedia") {
		return "not-found"
	}
	return code
}

func TestEachOperationNeedsItsModes(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	others := map[string]string{
		"Read": "Write Control", "Append": "Read Control", "Write": "Read Append Control", "Read Write": "Read Append Control", "Control": "Read Write",
	}
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			f.reset(toGuest, others[op.needs])
			wantCode(t, op.do(t.Context(), f.guest()), op.denial("access-denied", op.needs != "Read"))
			f.reset(toGuest, op.needs)
			wantCode(t, op.do(t.Context(), f.anonymous()), op.denial("sign-in-required", false))
			wantCode(t, op.do(t.Context(), f.guest()), ok)
		})
	}
}

func TestNoACLStandsInTheWayOfAsOwner(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			f.reset(toGuest, "Read Write")
			if op.needs != "Control" {
				wantCode(t, op.do(t.Context(), f.alice()), op.denial("access-denied", false))
			}
			wantCode(t, op.do(t.Context(), f.AsOwner("alice")), ok)
		})
	}
	if _, err := read(t.Context(), f.alice(), "/media/doc"); err == nil || strings.Contains(err.Error(), "Ask the pod's owner") {
		t.Errorf("the owner is told %v", err)
	}
	f.create("bob")
	wantCode(t, errOf(f.AsOwner("alice").In("bob").Stat(t.Context(), path("/private/"))), "access-denied")
}

func TestALimitCapsWhatTheRulesGrant(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			for limit, allowed := range map[bridge.Limit]bool{
				{Folder: f.URL("alice") + "private/"}: false,
				{Folder: f.URL("alice") + "media/"}:   op.needs != "Control",
				{ReadOnly: true}:                      op.needs == "Read",
			} {
				f.reset(toGuest, "Read Write Control")
				want := op.denial("app-limited", !strings.HasSuffix(limit.Folder, "private/"))
				if allowed {
					want = ok
				}
				wantCode(t, op.do(t.Context(), f.app(guestID, limit)), want)
			}
		})
	}
	// An app may make its own folder, but nothing beside it.
	app := f.app(string(f.WebID("alice")), bridge.Limit{Folder: f.URL("alice") + "apps/notes/"})
	wantCode(t, put(t.Context(), app, "/apps/notes/first", plain, ""), ok)
	wantCode(t, put(t.Context(), app, "/apps/other", plain, ""), "app-limited")
}

// failingGroups owns every group, and cannot read any.
type failingGroups struct{ err error }

func (g failingGroups) Includes(context.Context, context.Context, string, []string) (bool, bool, error) {
	return true, false, g.err
}

func TestAnUnreadGroupIsNeitherYesNorNo(t *testing.T) {
	t.Parallel()
	for setting, cause := range map[string]error{"--max-fetches": fault.FromSetting("--max-fetches", fetch.ErrBusy), "": errors.New("a secret of the database")} {
		f := newFixture(t, podfs.Options{}, failingGroups{cause})
		f.reset(toTeam, "Read Write Control")
		for _, op := range operations {
			t.Run(op.name+setting, func(t *testing.T) {
				err := op.do(t.Context(), f.guest())
				if refusal, _ := fault.As(err); !errors.Is(err, podfs.ErrUnchecked) || refusal.Setting != setting || strings.Contains(err.Error(), "secret") {
					t.Errorf("the error is %#v", err)
				}
				// What the limit forbids is denied, whoever is in the group.
				want := fault.Code("app-limited")
				if op.needs == "Read" || op.name == "Update" || op.name == "DeleteMedia" {
					want = "access-unchecked"
				}
				wantCode(t, op.do(t.Context(), f.app(guestID, bridge.Limit{ReadOnly: true})), want)
				wantCode(t, op.do(t.Context(), f.anonymous()), op.denial("sign-in-required", false))
			})
		}
		// A rule that grants access without the group does not wait for it.
		f.reset(toTeam+"; "+toGuest, "Read")
		wantCode(t, errOf(f.guest().Stat(t.Context(), path("/media/doc"))), ok)
	}
}

// switchedEvents has no events, and fails while err is set.
type switchedEvents struct{ err error }

func (e *switchedEvents) Latest(context.Context, didresolver.Key, int) (*nostr.Event, error) {
	return nil, e.err
}

func TestAWebIDThatCannotBeLookedUpIsNoDenial(t *testing.T) {
	t.Parallel()
	f, key, events := newFixture(t, podfs.Options{}, nil), testkit.NewKey(t), &switchedEvents{}
	f.create("bob", testkit.Must(webid.NostrKey(key.Public)))
	auth := bridge.New(bridge.Options{
		Resolver: didresolver.New(didresolver.Options{Events: events}), Index: f.Pods, Profiles: webid.NewLoader(webid.LoaderOptions{Local: f.Pods}),
	})
	bob := testkit.Must(auth.Signer(t.Context(), key.Public))
	events.err = errors.New("the database is locked")
	wantCode(t, f.As("alice", bob).CheckRead(t.Context(), path("/private/")), "access-unchecked")
	wantCode(t, f.As("bob", bob).CheckRead(t.Context(), path("/private/")), ok)
	if !strings.Contains(f.log.String(), "the database is locked") {
		t.Errorf("the cause is not in the log: %s", f.log)
	}
	// A private file and a missing one must still look alike to a caller who asks by hash.
	f.reset(toGuest, "Read")
	_, private := f.As("alice", bob).StatMedia(t.Context(), photoHash)
	if missing := f.As("alice", bob).RefuseMissingMedia(t.Context()); !errors.Is(private, podfs.ErrUnchecked) || fmt.Sprint(private) != fmt.Sprint(missing) {
		t.Errorf("a private file gives %v, and a missing one %v", private, missing)
	}
	events.err = nil
	wantCode(t, f.As("alice", bob).RefuseMissingMedia(t.Context()), "not-found")
	wantCode(t, f.As("alice", bob).CheckRead(t.Context(), path("/private/")), "access-denied")
}

func TestARefusalDoesNotTellWhetherAResourceExists(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	f.put("/private/here", turtle, "")
	for name, do := range map[string]func(at string) error{
		"read":   func(at string) error { return errOf(read(t.Context(), f.guest(), at)) },
		"put":    func(at string) error { return put(t.Context(), f.guest(), at, "not a type", "") },
		"update": func(at string) error { return update(t.Context(), f.guest(), at, "not a patch") },
		"delete": func(at string) error { return f.guest().Delete(t.Context(), path(at), podfs.DeleteOptions{}) },
		"share":  func(at string) error { return f.guest().Share(t.Context(), path(at), podfs.Sharing{}) },
	} {
		if present, missing := do("/private/here"), do("/private/gone"); !podfs.IsDenied(present) || fmt.Sprint(present) != fmt.Sprint(missing) {
			t.Errorf("%s tells %v from %v", name, present, missing)
		}
	}
}

func TestAccessThatEndsDuringAnUploadStopsIt(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	for _, size := range []int{1, podfs.InlineLimit + 1} {
		f.reset(toGuest, "Write")
		body := &hookedBody{newBody(plain, make([]byte, size)), func() { f.grant("/media/", toGuest, "Read") }}
		wantCode(t, errOf(f.guest().Put(t.Context(), path("/media/doc"), body, podfs.WriteOptions{})), "access-denied")
		f.wantContent("/media/doc", "")
	}
}

func TestChangingAnIdentityNeedsControl(t *testing.T) {
	t.Parallel()
	f := newFixture(t, podfs.Options{}, nil)
	const issuer = "<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <https://issuer.example/>"
	f.grant("/profile/", "acl:agentClass <http://xmlns.com/foaf/0.1/Agent>", "Read Write")
	wantCode(t, update(t.Context(), f.guest(), "/profile/card", `INSERT DATA { <#me> <urn:nick> "al" }`), ok)
	wantCode(t, update(t.Context(), f.guest(), "/profile/card", "INSERT DATA { "+issuer+" }"), "access-denied")
	wantCode(t, update(t.Context(), f.alice(), "/profile/card", "INSERT DATA { "+issuer+" }"), ok)

	// The guard holds for a public document under any name, however it is deleted.
	hash := sha256.Sum256([]byte(issuer + "."))
	bot := fmt.Sprintf("/media/%x", hash)
	f.put(bot, turtle, issuer+".")
	f.grant("/media/", "acl:agentClass <http://xmlns.com/foaf/0.1/Agent>", "Read Write")
	wantCode(t, f.guest().Delete(t.Context(), path(bot), podfs.DeleteOptions{}), "access-denied")
	wantCode(t, f.guest().DeleteMedia(t.Context(), hash), "access-denied")
	wantCode(t, f.guest().DeleteAll(t.Context(), podfs.MediaFolder), "access-denied")
	wantCode(t, f.alice().DeleteMedia(t.Context(), hash), ok)
}
