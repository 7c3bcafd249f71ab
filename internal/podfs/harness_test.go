package podfs_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	plain  = "text/plain"
	turtle = "text/turtle"
	sparql = "application/sparql-update"

	guestID = "https://guest.example/#me"
	// ok is the outcome of an operation that is not refused.
	ok fault.Code = ""
)

var path = resource.MustPath

// fixture is alice's pod in a real store, with no server around it.
type fixture struct {
	*podfs.Core
	t     *testing.T
	store *poddb.DB
	blobs resource.Blobs
	log   *strings.Builder
}

// newFixture takes the options that differ from the defaults. groups may be nil.
func newFixture(t *testing.T, o podfs.Options, groups podfs.Groups) *fixture {
	t.Helper()
	db := testkit.OpenStore(t)
	store := testkit.Must(poddb.Open(t.Context(), db))
	o.Origin, o.Store, o.Blobs = testkit.Must(origin.Parse("https://pods.example")), store, testkit.OpenBlobs(t, db)
	log := new(strings.Builder)
	o.Log = slog.New(slog.NewTextHandler(log, nil))
	f := &fixture{podfs.NewCore(testkit.Must(podfs.New(t.Context(), o)), groups), t, store, o.Blobs, log}
	f.create("alice")
	return f
}

func (f *fixture) create(name podfs.Name, keys ...webid.Key) {
	f.t.Helper()
	profile := testkit.Must(webid.New(webid.Details{ID: f.WebID(name), Name: name.String(), Storage: f.URL(name), Keys: keys}))
	wantCode(f.t, f.Create(f.t.Context(), name, profile), ok)
}

// alice acts under the rules, as she does in a Solid app.
func (f *fixture) alice() *podfs.FS { return f.As("alice", bridge.NewAgent(string(f.WebID("alice")))) }

func (f *fixture) guest() *podfs.FS { return f.As("alice", bridge.NewAgent(guestID)) }

func (f *fixture) anonymous() *podfs.FS { return f.As("alice", bridge.Agent{}) }

// app is an agent under a limit. Only the bridge makes those, so it goes by a memo.
func (f *fixture) app(id string, limit bridge.Limit) *podfs.FS {
	memo := packed.Record{}.Int(2).List([]string{id}).Text("", "", "", "", limit.Folder).Bool(limit.ReadOnly).Bool(false).
		Int(0).Int(0).Text("", "", "", "")
	return f.As("alice", testkit.Must(bridge.New(bridge.Options{}).Recall(memo)))
}

func (f *fixture) put(at, mediaType, content string) {
	f.t.Helper()
	wantCode(f.t, put(f.t.Context(), f.AsOwner("alice"), at, mediaType, content), ok)
}

// grant replaces the ACL of a path by one rule, for it and for all below it.
func (f *fixture) grant(at, who, modes string) {
	f.t.Helper()
	target := f.Root("alice") + at
	f.put(at+".acl", turtle, "@prefix acl: <"+ns.ACL+">. [] a acl:Authorization; "+who+"; acl:accessTo <"+target+">; acl:default <"+target+
		">; acl:mode acl:"+strings.ReplaceAll(modes, " ", ", acl:")+".")
}

func (f *fixture) wantContent(at, want string) {
	f.t.Helper()
	if got, err := read(f.t.Context(), f.AsOwner("alice"), at); got != want || err != nil {
		f.t.Errorf("%s holds %.80q, %v; want %.80q", at, got, err, want)
	}
}

func put(ctx context.Context, fs *podfs.FS, at, mediaType, content string) error {
	_, err := fs.Put(ctx, path(at), newBody(mediaType, []byte(content)), podfs.WriteOptions{})
	return err
}

func update(ctx context.Context, fs *podfs.FS, at, patch string) error {
	_, err := fs.Update(ctx, path(at), newBody(sparql, []byte(patch)), podfs.WriteOptions{})
	return err
}

func read(ctx context.Context, fs *podfs.FS, at string) (content string, err error) {
	err = fs.Open(ctx, path(at), func(f *podfs.File) error {
		r, err := f.Reader(ctx, 0)
		if err != nil {
			return err
		}
		defer r.Close()
		all, err := io.ReadAll(r)
		content = string(all)
		return err
	})
	return content, err
}

// wantCode wants a refusal with that code, or no error for ok.
func wantCode(t *testing.T, err error, want fault.Code) {
	t.Helper()
	if refusal, refused := fault.As(err); refused && refusal.Code != want || !refused && (err != nil || want != ok) {
		t.Errorf("the error is %#v, want the code %q", err, want)
	}
}

// hookedBody calls a function when it is first read.
type hookedBody struct {
	podfs.Body
	onRead func()
}

func (b *hookedBody) Read(p []byte) (int, error) {
	if hook := b.onRead; hook != nil {
		b.onRead = nil
		hook()
	}
	return b.Body.Read(p)
}

func newBody(mediaType string, content []byte) podfs.Body {
	return memoryBody{bytes.NewReader(content), mediaType}
}

type memoryBody struct {
	*bytes.Reader
	mediaType string
}

func (b memoryBody) MediaType() (string, error) { return b.mediaType, nil }
