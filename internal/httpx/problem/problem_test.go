package problem_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

func written(err error) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	problem.Write(w, httptest.NewRequest(http.MethodGet, "/", nil), err)
	return w
}

func TestARefusalBecomesAProblemDocument(t *testing.T) {
	refusal := fault.New(fault.RateLimited, "too-fast", "Slow down.").WithSetting("--speed").WithRetryAfter(3 * time.Second)
	w := written(fmt.Errorf("a secret step: %w", refusal))
	const want = `{"status":429,"title":"Too Many Requests","code":"too-fast","detail":"Slow down.","setting":"--speed"}` + "\n"
	if w.Code != http.StatusTooManyRequests || w.Body.String() != want || w.Header().Get("Retry-After") != "3" {
		t.Errorf("the answer is %d %v %s", w.Code, w.Header(), w.Body)
	}
}

func TestAPageAlsoSaysWhenToTryAgain(t *testing.T) {
	header := http.Header{}
	if problem.New(http.StatusServiceUnavailable, "busy", "Not now.").CopyHeader(header); header.Get("Retry-After") != "10" {
		t.Errorf("the headers are %v", header)
	}
}

func TestEveryKindHasItsOwnStatus(t *testing.T) {
	seen := map[int]bool{}
	for kind := fault.Invalid; kind <= fault.Unavailable; kind++ {
		refusal, _ := problem.From(&fault.Error{Kind: kind})
		if refusal.Status < 400 || seen[refusal.Status] {
			t.Errorf("kind %d has status %d", kind, refusal.Status)
		}
		seen[refusal.Status] = true
	}
}

func TestTheServersOwnFailureIsNotDisclosed(t *testing.T) {
	for err, status := range map[error]int{
		errors.New("secret"):                           http.StatusInternalServerError,
		fmt.Errorf("%w: secret", fault.ErrUnavailable): http.StatusServiceUnavailable,
	} {
		if w := written(err); w.Code != status || strings.Contains(w.Body.String(), "secret") {
			t.Errorf("%v gives %d %s", err, w.Code, w.Body)
		}
	}
}
