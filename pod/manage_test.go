package pod_test

import (
	"context"
	"crypto/sha256"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/pod"
)

// The server uses the core directly, so only these tests call the public wrappers.

func TestFilesManagesAPodForItsOwner(t *testing.T) {
	t.Parallel()
	h, ctx, doc := newHost(t), t.Context(), resource.MustPath("/private/doc")
	files := h.Files("alice")
	serve := func(method, body string) *httptest.ResponseRecorder {
		r, w := httptest.NewRequest(method, "/", strings.NewReader(body)), httptest.NewRecorder()
		r.Header.Set("Content-Type", plain)
		testkit.WantError(t, files.Serve(w, r, doc), "")
		return w
	}
	if w := serve(http.MethodPut, "first"); w.Code != http.StatusCreated {
		t.Errorf("PUT: %d", w.Code)
	}
	shared := pod.Sharing{People: []pod.Person{{ID: "https://bob.example/#me", Edits: true}}, Groups: []pod.Person{{ID: "https://bob.example/#team"}}}
	testkit.WantError(t, files.Share(ctx, doc, shared), "")
	if got := testkit.Must(files.Sharing(ctx, doc)); !reflect.DeepEqual(got, shared) {
		t.Errorf("the sharing is %+v", got)
	}
	testkit.WantError(t, files.Rewrite(ctx, func(s pod.Stored) ([]byte, error) {
		if s.Path == doc {
			return []byte("second"), nil
		}
		return nil, nil
	}), "")
	if w := serve(http.MethodGet, ""); w.Body.String() != "second" {
		t.Errorf("GET: %d %s", w.Code, w.Body)
	}
	folder, _ := doc.Split()
	if listed := testkit.Must(files.List(ctx, folder, "")); listed.Pod != "alice" || len(listed.Members) != 1 {
		t.Errorf("the folder is %+v", listed)
	}
	if !files.Removable(folder) || files.Removable(resource.Root) || !files.Reachable(doc) || files.Reachable(resource.MustPath("/.well-known/x")) {
		t.Error("a path is misjudged")
	}
	testkit.WantError(t, files.Remove(ctx, folder), "")
	if w := h.do(http.MethodGet, barePod+"private/doc", "", "Agent", bareOwner); w.Code != http.StatusNotFound {
		t.Errorf("after Remove: %d", w.Code)
	}
}

func TestADraftTakesWhatWalkGives(t *testing.T) {
	t.Parallel()
	from, to, ctx := newHost(t), testkit.Must(openHost(t, t.TempDir(), pod.Paths)), t.Context()
	from.put(t, "public/doc", "# copied")
	for _, rehearse := range []bool{true, false} {
		draft := testkit.Must(to.Draft(ctx, "alice", pod.DraftOptions{Quota: 1 << 20, Rehearse: rehearse}))
		testkit.WantError(t, draft.Fits(resource.MustPath("/large"), 2<<20), "quota")
		testkit.WantError(t, draft.Complete(ctx), "no profile")
		testkit.Must(from.Files("alice").Walk(ctx, func(batch []pod.Stored) error {
			for _, s := range batch {
				testkit.WantError(t, draft.Add(ctx, s), "")
			}
			return nil
		}))
		testkit.WantError(t, draft.Publish(ctx, func(context.Context) error { return nil }), "")
		testkit.WantError(t, draft.Close(ctx), "")
		if free := testkit.Must(to.Available(ctx, "alice")); free != rehearse || draft.Owner().ID() != bareOwner || draft.Usage().Quota != 1<<20 {
			t.Errorf("rehearse %t: the name is free: %t, and the draft has %v", rehearse, free, draft.Usage())
		}
	}
	if doc := testkit.Must(to.Public(ctx, barePod+"public/doc", 100)); doc.ContentType != jsonLD {
		t.Errorf("the copy is %+v", doc)
	}
	if got, want := testkit.Must(to.Usage(ctx, "alice")).Used, testkit.Must(from.Usage(ctx, "alice")).Used; got != want {
		t.Errorf("the copy has %d bytes, and the original %d", got, want)
	}
	testkit.WantError(t, to.Delete(ctx, "alice", func(context.Context) error { return nil }), "")
	if w := to.do(http.MethodGet, barePod, ""); w.Code != http.StatusNotFound {
		t.Errorf("after Delete: %d", w.Code)
	}
}

func TestMediaFollowsTheRules(t *testing.T) {
	t.Parallel()
	h, hash := newHost(t), sha256.Sum256([]byte("photo"))
	as := func(method string, ids ...string) (pod.Media, *httptest.ResponseRecorder) {
		r, w := httptest.NewRequest(method, "/", strings.NewReader("photo")), httptest.NewRecorder()
		r.Header.Set("Content-Type", "image/png")
		return h.Media(w, r, bridge.NewAgent(ids...)), w
	}
	owner, _ := as(http.MethodPut, bareOwner)
	stranger, served := as(http.MethodGet, "https://bob.example/#me")
	testkit.WantError(t, stranger.Check("alice", hash), "write access")
	file, created, err := owner.Upload("alice", hash, func(resource.Hash) error { return nil })
	if err != nil || !created || file.Hash != hash || file.Size != 5 {
		t.Fatalf("uploaded %+v, %t: %v", file, created, err)
	}
	if !testkit.Must(stranger.Serve("alice", hash)) || string(testkit.Must(io.ReadAll(served.Body))) != "photo" {
		t.Errorf("served %v", served.Header())
	}
	if testkit.Must(stranger.MayList("alice")) || !testkit.Must(owner.MayList("alice")) || testkit.Must(stranger.Stat("alice", hash)).MediaType != "image/png" {
		t.Error("only the owner should list, and anyone read")
	}
	if !testkit.Must(owner.Delete("alice", hash)) || testkit.Must(owner.Delete("alice", hash)) || testkit.Must(owner.Stat("alice", hash)) != nil {
		t.Error("the file should be deleted once")
	}
}
