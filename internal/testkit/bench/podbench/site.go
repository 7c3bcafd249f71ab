package podbench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

// document is the name under which each site keeps baseline.Body.
const document = "document.txt"

// A site is a running server with something to read on it.
type site struct {
	*rig.Server
	warmup  time.Duration
	public  string     // the URL of a document that anyone may read
	private string     // the URL of a container for the owner alone; empty without NIP-98
	owner   credential // for private
}

// A credential returns the Authorization header for a request.
type credential func(method, url string, bodySum *nip98.Sum) (string, error)

func anonymous(string, string, *nip98.Sum) (string, error) { return "", nil }

func signedBy(secret string) credential {
	return func(method, url string, bodySum *nip98.Sum) (string, error) {
		return nip98.Sign(secret, method, url, bodySum)
	}
}

func sum(body []byte) *nip98.Sum {
	if body == nil {
		return nil
	}
	digest := sha256.Sum256(body)
	return &digest
}

// A call is a single request that is sent outside the load generator.
type call struct {
	method, url string
	mediaType   string // of the body or, without one, of the answer
	body        []byte
}

// statusError is an answer other than 2xx.
type statusError struct {
	status int
	text   string
}

func (e *statusError) Error() string { return e.text }

func (s *site) call(ctx context.Context, as credential, c call) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, c.method, c.url, bytes.NewReader(c.body))
	if err != nil {
		return nil, err
	}
	if c.body != nil {
		request.Header.Set("Content-Type", c.mediaType)
	} else if c.mediaType != "" {
		request.Header.Set("Accept", c.mediaType)
	}
	var answer bytes.Buffer
	err = s.send(request, as, sum(c.body), &answer)
	return answer.Bytes(), err
}

// send copies the body of a 2xx answer to w.
func (s *site) send(request *http.Request, as credential, bodySum *nip98.Sum, w io.Writer) error {
	token, err := as(request.Method, request.URL.String(), bodySum)
	if err != nil {
		return err
	}
	if token != "" {
		request.Header.Set("Authorization", token)
	}
	response, err := (&http.Client{Timeout: 5 * ioTimeout}).Do(request)
	if err != nil {
		return s.WrapError(err)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		detail, _ := io.ReadAll(io.LimitReader(response.Body, 500))
		return s.WrapError(&statusError{response.StatusCode, fmt.Sprintf("%s %s: %s %s", request.Method, request.URL, response.Status, detail)})
	}
	_, err = io.Copy(w, response.Body)
	return err
}

// signup is the answer to POST /.pods.
type signup struct {
	PodURI string `json:"podUri"`
	Token  string `json:"token"`
}

func (s *site) signUp(ctx context.Context, as credential) (signup, error) {
	var pod signup
	answer, err := s.call(ctx, as, call{http.MethodPost, s.URL + "/.pods", "application/json", []byte(`{"name":"bench"}`)})
	if err == nil {
		err = json.Unmarshal(answer, &pod)
	}
	s.public, s.private = pod.PodURI+"public/"+document, pod.PodURI+"private/"
	return pod, err
}

// storeDocuments stores the public and the private document, and checks that access
// control is enforced.
func (s *site) storeDocuments(ctx context.Context, as credential) error {
	for _, url := range []string{s.public, s.private + document} {
		if _, err := s.call(ctx, as, call{http.MethodPut, url, "text/plain", baseline.Body()}); err != nil {
			return err
		}
	}
	return s.checkRefusals(ctx, s.private+document)
}

func (s *site) checkRefusals(ctx context.Context, url string) error {
	for status, stranger := range map[int]credential{http.StatusUnauthorized: anonymous, http.StatusForbidden: signedBy(nostr.GeneratePrivateKey())} {
		_, err := s.call(ctx, stranger, call{method: http.MethodGet, url: url})
		if refusal, ok := errors.AsType[*statusError](err); !ok || refusal.status != status {
			return errors.Join(s.WrapError(fmt.Errorf("a stranger asking for the private document did not get %d", status)), err)
		}
	}
	return nil
}

// setUpSite returns the site if setUp succeeds, and otherwise stops the server.
func setUpSite(server *rig.Server, warmup time.Duration, setUp func(*site) error) (*site, error) {
	s := &site{Server: server, warmup: warmup}
	if err := setUp(s); err != nil {
		server.Stop()
		return nil, err
	}
	return s, nil
}

// startNostrpod starts the server and signs a key up. The pod's ACLs name only the WebID,
// so every signed request includes the cost of resolving the key to it.
func startNostrpod(ctx context.Context, r *rig.Rig) (*site, error) {
	server, err := r.StartNostrpod(ctx, "--quota", "4GiB")
	if err != nil {
		return nil, err
	}
	return setUpSite(server, time.Second/2, func(s *site) error {
		s.owner = signedBy(nostr.GeneratePrivateKey())
		if _, err := s.signUp(ctx, s.owner); err != nil {
			return err
		}
		return s.storeDocuments(ctx, s.owner)
	})
}

func startBare(ctx context.Context, r *rig.Rig) (*site, error) {
	server, err := r.StartBaseline(ctx, "bare net/http", baseline.RoleHTTP)
	if err != nil {
		return nil, err
	}
	return &site{Server: server, warmup: time.Second / 2, public: server.URL + "/bench/public/" + document}, nil
}
