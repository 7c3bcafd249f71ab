package blob_test

import (
	"bytes"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// interceptor handles the requests between a store and the tests' S3 server, to inject
// failures.
type interceptor func(w http.ResponseWriter, r *http.Request, s3 *httputil.ReverseProxy)

func passThrough(w http.ResponseWriter, r *http.Request, s3 *httputil.ReverseProxy) {
	s3.ServeHTTP(w, r)
}

func behindProxy(t *testing.T, timeout string) (*blob.Store, func(interceptor)) {
	testkit.NeedS3(t)
	at := testkit.Must(url.Parse(string(testkit.Blobs(t, t.TempDir()))))
	target := testkit.Must(url.Parse(at.Query().Get("endpoint")))
	var current atomic.Value
	current.Store(interceptor(passThrough))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s3 := httputil.NewSingleHostReverseProxy(target)
		s3.ErrorLog, s3.FlushInterval = log.New(io.Discard, "", 0), -1
		current.Load().(interceptor)(w, r, s3)
	}))
	t.Cleanup(proxy.Close)
	at.RawQuery = "endpoint=" + proxy.URL + "&timeout=" + timeout
	return openBound(t, blob.Location(at.String())), func(m interceptor) { current.Store(m) }
}

func wantUnavailable(t *testing.T, err error, phrase string) {
	t.Helper()
	if testkit.WantError(t, err, phrase); !errors.Is(err, fault.ErrUnavailable) {
		t.Errorf("a client would get no 503 for: %v", err)
	}
}

func TestWhatIsDamagedOnTheWayIsNotStored(t *testing.T) {
	blobs, set := behindProxy(t, "1m")
	set(func(w http.ResponseWriter, r *http.Request, s3 *httputil.ReverseProxy) {
		if r.Method == http.MethodPut {
			body := testkit.Must(io.ReadAll(r.Body))
			body[len(body)/2]++
			r.Body = io.NopCloser(bytes.NewReader(body))
		}
		s3.ServeHTTP(w, r)
	})
	for _, size := range []int{200_000, severalParts} {
		wantUnavailable(t, put(t, blobs, randomBytes(size)), "match")
	}
	if all := names(t, blobs); all != nil {
		t.Errorf("the store holds %v", all)
	}
}

func TestBrokenRequestsAreRepeatedAndDownloadsResumed(t *testing.T) {
	blobs, set := behindProxy(t, "1m")
	var requests atomic.Int32
	set(func(w http.ResponseWriter, r *http.Request, s3 *httputil.ReverseProxy) {
		if r.Method == http.MethodPut && requests.Add(1) == 1 {
			testkit.Must(io.CopyN(io.Discard, r.Body, 1000))
			panic(http.ErrAbortHandler)
		}
		s3.ModifyResponse = func(answer *http.Response) error {
			answer.Body = struct {
				io.Reader
				io.Closer
			}{io.LimitReader(answer.Body, 30_000), answer.Body}
			return nil
		}
		s3.ServeHTTP(w, r)
	})
	content := randomBytes(200_000)
	testkit.WantError(t, errors.Join(put(t, blobs, content), read(t, blobs, content, 7)), "")

	set(func(w http.ResponseWriter, r *http.Request, s3 *httputil.ReverseProxy) {
		s3.ModifyResponse = func(answer *http.Response) error {
			answer.StatusCode = http.StatusOK
			answer.Header.Del("Content-Range")
			return nil
		}
		s3.ServeHTTP(w, r)
	})
	wantUnavailable(t, read(t, blobs, content, 7), "not the range asked for")
}

func TestASilentServerIsGivenUpOnAndTriedAgain(t *testing.T) {
	blobs, set := behindProxy(t, "500ms")
	content := randomBytes(1000)
	testkit.WantError(t, put(t, blobs, content), "")
	set(func(_ http.ResponseWriter, r *http.Request, _ *httputil.ReverseProxy) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	})
	wantUnavailable(t, read(t, blobs, content, 0), "timeout")
	err := blobs.Remove(t.Context(), resource.Hash{})
	if wantUnavailable(t, err, "timeout"); !errors.Is(err, resource.ErrNotTried) {
		t.Errorf("the next request waited too: %v", err)
	}
	if blobs.Ping(t.Context()) == nil {
		t.Error("the probe found nothing wrong")
	}
	set(passThrough)
	testkit.EventuallyWithin(t, time.Minute, "the store recovers", func() bool { return read(t, blobs, content, 0) == nil })
}

func TestUploadsThatWereCutOffAreAborted(t *testing.T) {
	blobs, set := behindProxy(t, "1m")
	var aborts atomic.Int32
	set(func(w http.ResponseWriter, r *http.Request, s3 *httputil.ReverseProxy) {
		if r.Method == http.MethodDelete {
			aborts.Add(1)
		}
		if r.URL.Query().Has("uploadId") && r.URL.Query().Get("partNumber") != "1" && aborts.Load() < 2 {
			http.Error(w, "no", http.StatusBadRequest)
			return
		}
		s3.ServeHTTP(w, r)
	})
	wantUnavailable(t, put(t, blobs, randomBytes(severalParts)), "s3://")
	for _, step := range []struct {
		cutoff time.Duration
		aborts int32
	}{{-time.Minute, 1}, {time.Minute, 2}, {time.Minute, 2}} {
		testkit.WantError(t, blobs.Tidy(t.Context(), time.Now().Add(step.cutoff)), "")
		if aborts.Load() != step.aborts {
			t.Errorf("%d aborts by %+v", aborts.Load(), step)
		}
	}
}

func TestAWrongSettingIsNamedAtStart(t *testing.T) {
	testkit.NeedS3(t)
	at, key, secret := string(testkit.Blobs(t, t.TempDir())), os.Getenv("AWS_ACCESS_KEY_ID"), os.Getenv("AWS_SECRET_ACCESS_KEY")
	file := filepath.Join(t.TempDir(), "credentials")
	for name, value := range map[string]string{"AWS_SHARED_CREDENTIALS_FILE": file, "AWS_CONFIG_FILE": file + ".none", "AWS_PROFILE": "", "AWS_ACCESS_KEY": ""} {
		t.Setenv(name, value)
	}
	for _, given := range []struct{ at, key, secret, file, refusal string }{
		{strings.Replace(at, "s3://", "s3://no-", 1), key, secret, "", "create it, or correct --blobs"},
		{at, "other", secret, "", "correct AWS_ACCESS_KEY_ID"},
		{at, key, secret + "x", "", "correct AWS_SECRET_ACCESS_KEY"},
		{at + "&region=other", key, secret, "", "correct the region"},
		{at, "", "", "", "S3 needs credentials"},
		{at, "", "", "[default]\n" + secret, "S3 needs credentials"},
		{at, "", "", "\uFEFF[default]\r\naws_access_key_id = " + key + "\r\naws_secret_access_key=" + secret + " \r\n", ""},
	} {
		t.Setenv("AWS_ACCESS_KEY_ID", given.key)
		t.Setenv("AWS_SECRET_ACCESS_KEY", given.secret)
		testkit.WantError(t, os.WriteFile(file, []byte(given.file), 0o600), "")
		blobs, err := blob.Open(blob.Location(given.at), t.TempDir())
		if err == nil {
			err = blobs.Bind(t.Context(), testkit.OpenStore(t))
		}
		if testkit.WantError(t, err, given.refusal); err != nil && strings.Contains(err.Error(), secret) {
			t.Errorf("the secret is in: %v", err)
		}
	}
}
