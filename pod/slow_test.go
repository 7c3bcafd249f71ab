package pod_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/pod"
)

// open starts a download, and leaves its body unread.
func (s *site) open(t *testing.T, path, accept string) (status int, body io.ReadCloser) {
	t.Helper()
	request := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.Addr+"/alice/"+path, nil))
	request.Header.Set("Accept", accept)
	response, err := (&http.Client{Timeout: time.Minute}).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	return response.StatusCode, response.Body
}

func TestADownloadOutlastsItsFileButNotAStall(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	body := randomBytes(1, 24<<20) // More than a socket buffers.
	s.alice.put("public/doc", binary, body).Want(201)
	s.alice.put("public/other", binary, body+"!").Want(201)
	_, download := s.open(t, "public/doc", "*/*")
	s.alice.delete("public/doc").Want(204)
	if got, err := io.ReadAll(download); string(got) != body {
		t.Errorf("got %d bytes of a file deleted meanwhile: %v", len(got), err)
	}

	s.Restart("--transfer-stall", "50ms")
	_, download = s.open(t, "public/other", "*/*")
	time.Sleep(time.Second)
	if _, err := io.Copy(io.Discard, download); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a stalled download ended with %v", err)
	}
}

func TestSlowReadersHoldOnlySoMuchConvertedRDF(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--max-rdf", "2MiB")
	// It expands to 12 MB, and there is room for 16 MiB.
	var text strings.Builder
	text.WriteString("@prefix : <urn:" + strings.Repeat("x", 1000) + ">.\n" + strings.Repeat(" ", 200_000))
	for i := range 6000 {
		fmt.Fprintf(&text, ":s :p %d.\n", i)
	}
	s.alice.put("public/doc", turtle, text.String()).Want(201)
	const nTriples = "application/n-triples"
	status, slow := s.open(t, "public/doc", nTriples)
	if status != http.StatusOK {
		t.Fatalf("status %d", status)
	}
	s.anon.get("public/doc", "Accept: "+nTriples).WantProblem(503, "rdf-busy").WantSetting("--max-rdf")
	s.anon.wantBody("public/doc", text.String())
	s.anon.graph("public/", jsonLD)
	slow.Close()
	testkit.Eventually(t, "there is room again", func() bool { return s.anon.get("public/doc", "Accept: "+nTriples).Status == http.StatusOK })
}

func TestSlowHostsDoNotHoldTheRDFMemoryBudget(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--fetch-timeout", "1h")
	release := make(chan struct{})
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		<-release
		if r.URL.Path == "/context" {
			fmt.Fprint(w, `{"@context": {"name": "urn:name"}}`)
			return
		}
		w.Header().Set("Content-Type", turtle)
		fmt.Fprint(w, members(s.bob))
	}))
	defer remote.Close()
	answer := sync.OnceFunc(func() { close(release) })
	defer answer()

	padding := strings.Repeat(" ", 200_000)
	s.alice.put("public/doc", jsonLD, `{"@context": "`+remote.URL+`/context", "@id": "#it", "name": "large"}`+padding).Want(201)
	s.anon.get("public/doc", "Accept: "+turtle).WantProblem(503, "fetch-busy", "not answered yet")

	s.alice.put("team/doc", turtle, "<#a> <#b> <#c>."+padding).Want(201)
	s.alice.put("team/doc.acl", turtle, prefixes+rule(s.bob.agent(), "accessTo", "doc", "Read Append")+
		rule("acl:agentGroup <"+remote.URL+"/groups#team>", "accessTo", "doc", "Write")).Want(201)
	const change = "DELETE DATA { <#a> <#b> <#c> }"
	s.bob.do(http.MethodPatch, "team/doc", sparql, change).WantProblem(503, "access-unchecked", "not answered yet")

	answer()
	s.anon.get("public/doc", "Accept: "+turtle).Want(200, `"large"`)
	s.bob.do(http.MethodPatch, "team/doc", sparql, change).Want(204)
}

func TestUnfinishedUploadsAreBounded(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--quota", "1MiB")
	const size = 900_000
	body := randomBytes(1, size)
	var waiting []upload
	for i := range 4 {
		waiting = append(waiting, s.alice.begin(t, strconv.Itoa(i), size, body).send(body[:size-1]))
	}
	testkit.Eventually(t, "they have arrived but for a byte", func() bool {
		_, bytes := testkit.BlobFiles(t, s.Data)
		return bytes == 4*(size-1)
	})
	s.alice.put("doc", binary, body[:700_000]).WantProblem(507, "too-many-uploads").WantSetting("--quota")

	// A pod with a quota of its own is measured by that.
	other := testkit.Must(openHost(t, s.Data, pod.Paths))
	testkit.WantError(t, other.SetQuota(t.Context(), "alice", 8<<20), "")
	s.alice.put("doc", binary, body).Want(201)
	s.alice.delete("doc").Want(204)
	testkit.WantError(t, other.SetQuota(t.Context(), "alice", 0), "")

	for _, up := range waiting {
		up.Close()
	}
	s.wantFiles(t, 0)
	testkit.Eventually(t, "there is room again", func() bool { return s.alice.put("doc", binary, body).Status == http.StatusCreated })
}
