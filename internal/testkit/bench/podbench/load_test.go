package podbench

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

func measureOn(t *testing.T, w workload, handler http.HandlerFunc) error {
	t.Helper()
	server := httptest.NewServer(handler)
	defer server.Close()
	s := &site{
		Server: &rig.Server{Name: "test", URL: server.URL}, warmup: 10 * time.Millisecond,
		public: server.URL + "/public", private: server.URL + "/private/", owner: anonymous,
	}
	_, err := w.round(t.Context(), &rig.Rig{Log: io.Discard}, s)(100 * time.Millisecond)
	return err
}

func TestReadsAreChecked(t *testing.T) {
	for name, test := range map[string]struct {
		handler http.HandlerFunc
		right   bool
	}{
		"with a length": {baseline.Bare().ServeHTTP, true},
		"chunked": {func(w http.ResponseWriter, _ *http.Request) {
			_ = http.NewResponseController(w).Flush()
			_, _ = w.Write(baseline.Body())
		}, true},
		"another body": {func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body(1, 1)) }, false},
		"refused": {func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusForbidden)
			_, _ = w.Write(baseline.Body())
		}, false},
	} {
		if err := measureOn(t, publicGet, test.handler); (err == nil) != test.right {
			t.Errorf("%s: error = %v", name, err)
		}
	}
}

func TestWritesAreReadBack(t *testing.T) {
	for _, keeps := range []bool{true, false} {
		var stored sync.Map
		err := measureOn(t, create, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				content, _ := stored.LoadOrStore(r.URL.Path, []byte("lost"))
				_, _ = w.Write(content.([]byte))
			} else if content, _ := io.ReadAll(r.Body); keeps {
				stored.Store(r.URL.Path, content)
			}
		})
		if keeps && err != nil || !keeps && (err == nil || !strings.Contains(err.Error(), "last written")) {
			t.Errorf("a server that keeps writes: %v, error = %v", keeps, err)
		}
	}
}
