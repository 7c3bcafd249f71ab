package accountapi_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/api/accountapi"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// slowReader does something else while a response is being written.
type slowReader struct {
	http.ResponseWriter
	meanwhile func()
}

func (s slowReader) Write(data []byte) (int, error) {
	s.meanwhile()
	return s.ResponseWriter.Write(data)
}

func TestOneExportAtATime(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.SignUp(t, "alice", nil)
	db := testkit.OpenStoreIn(t, s.Data)
	defer db.Close()
	err := server.OpenMoving(t.Context(), db, testkit.Blobs(t, db.Dir()), func(service *moving.Service) error {
		d := &accountapi.Download{Service: service, Caller: func(r *http.Request) (account.Session, *http.Request, error) {
			return account.Session{Account: "alice"}, r, nil
		}}
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, account.ExportPath, nil)
		var second error
		first := d.Export(slowReader{httptest.NewRecorder(), func() { second = d.Export(httptest.NewRecorder(), r) }}, r)
		testkit.WantError(t, first, "")
		if refusal, ok := problem.From(second); !ok || refusal.Code != "export-in-progress" {
			t.Errorf("the second export got %v", second)
		}
		return d.Export(httptest.NewRecorder(), r)
	})
	testkit.WantError(t, err, "")
}
