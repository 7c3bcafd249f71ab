package server_test

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestWithoutS3OnlyLargeFilesAreRefused(t *testing.T) {
	testkit.NeedS3(t)
	at := testkit.Must(url.Parse(string(testkit.Blobs(t, t.TempDir()))))
	s3 := httputil.NewSingleHostReverseProxy(testkit.Must(url.Parse(at.Query().Get("endpoint"))))
	var down atomic.Bool
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			s3.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(proxy.Close)
	at.RawQuery = "endpoint=" + proxy.URL
	s, key := servertest.Start(t, "--blobs", at.String()), testkit.NewKey(t)
	s.SignUp(t, "alice", &key)
	put := func(name string, size int) servertest.Request {
		return servertest.Request{Method: http.MethodPut, URL: "/alice/" + name, Type: "text/plain", Body: strings.Repeat(name[:1], size), Key: &key}
	}
	get := servertest.Request{URL: "/alice/kept", Key: &key}
	s.Do(t, put("kept", 200_000)).Want(http.StatusCreated)
	s.Do(t, put("dropped", 200_000)).Want(http.StatusCreated)

	down.Store(true)
	for _, needsBlob := range []servertest.Request{get, put("kept", 200_001)} {
		if answer := s.Do(t, needsBlob).WantProblem(http.StatusServiceUnavailable, "storage-unavailable"); answer.Header.Get("Retry-After") == "" {
			t.Errorf("%s has no Retry-After", needsBlob.Method)
		}
	}
	s.Do(t, servertest.Request{URL: "/readyz"}).Want(http.StatusOK, "degraded")
	s.Do(t, put("small", 10)).Want(http.StatusCreated)
	s.Do(t, servertest.Request{Method: http.MethodDelete, URL: "/alice/dropped", Key: &key}).Want(http.StatusNoContent)
	s.Do(t, servertest.Request{URL: "/alice/", Key: &key}).Want(http.StatusOK, "kept", "small")
	s.Publish(t, key.Sign(t, nostr.Event{Kind: 1}))

	down.Store(false)
	s.Do(t, get).Want(http.StatusOK, strings.Repeat("k", 200_000))
}

func TestAPlainCopyOfADataFolderIsServed(t *testing.T) {
	s, key, copied := servertest.Start(t, "--database", "", "--blobs", ""), testkit.NewKey(t), t.TempDir()
	s.SignUp(t, "alice", &key)
	large := strings.Repeat("x", 200_000)
	s.Do(t, servertest.Request{Method: http.MethodPut, URL: "/alice/large", Type: "text/plain", Body: large, Key: &key}).Want(http.StatusCreated)
	s.Stop()
	testkit.WantError(t, os.CopyFS(copied, os.DirFS(s.Data)), "")
	s.Restart("--data", copied)
	s.Do(t, servertest.Request{URL: "/alice/large", Key: &key}).Want(http.StatusOK, large)
}
