package pod_test

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	binary = "application/octet-stream"
	// large is a size that goes into a blob.
	large = 300_000
)

func randomBytes(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return string(data)
}

func (s *site) wantFiles(t *testing.T, want int) {
	t.Helper()
	testkit.Eventually(t, fmt.Sprintf("there are %d files", want), func() bool {
		count, _ := testkit.BlobFiles(t, s.Data)
		return count == want
	})
}

// upload is a PUT whose body the test sends bit by bit.
type upload struct {
	net.Conn
	t *testing.T
}

// begin announces a body of size bytes, or a chunked one if size is negative,
// with a signature over signed.
func (u user) begin(t *testing.T, path string, size int, signed string, headers ...string) upload {
	t.Helper()
	conn, err := net.Dial("tcp", u.site.Addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	sum := sha256.Sum256([]byte(signed))
	token, err := nip98.Sign(u.key.Secret, http.MethodPut, u.site.url(path), &sum)
	if err != nil {
		t.Fatal(err)
	}
	framing := "Content-Length: " + strconv.Itoa(size)
	if size < 0 {
		framing = "Transfer-Encoding: chunked"
	}
	up := upload{conn, t}
	up.send(fmt.Sprintf("PUT /alice/%s HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\nContent-Type: %s\r\n%s\r\n\r\n", path, token, binary,
		strings.Join(append(headers, framing), "\r\n")))
	return up
}

// send ignores a server that has stopped reading, whose answer tells why.
func (u upload) send(data string) upload {
	_, _ = io.WriteString(u, data)
	return u
}

func (u upload) sendChunked(data string) upload {
	return u.send(fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(data), data))
}

// want checks the answer's status, and returns its body.
func (u upload) want(status int) []byte {
	u.t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(u), nil)
	if err != nil {
		u.t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	if response.StatusCode != status {
		u.t.Fatalf("%s %s, want %d", response.Status, body, status)
	}
	return body
}

// wantProblem checks that the answer is a problem document, and returns its detail.
func (u upload) wantProblem(status int, code fault.Code, setting string) string {
	u.t.Helper()
	var got problem.Error
	if body := u.want(status); json.Unmarshal(body, &got) != nil || got.Code != code || got.Setting != setting {
		u.t.Fatalf("%s, want the code %s and the setting %q", body, code, setting)
	}
	return got.Detail
}

func TestBodiesOfEverySizeComeBack(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for i, size := range []int{0, 1, 128<<10 - 1, 128 << 10, 128<<10 + 1, 3 << 20, 7, large} {
		body := randomBytes(byte(i), size)
		s.alice.put("doc", binary, body).WantWritten()
		s.alice.wantBody("doc", body)
		s.alice.begin(t, "chunked", -1, body+"!").sendChunked(body + "!").want([]int{201, 204}[min(i, 1)])
		s.alice.wantBody("chunked", body+"!")
	}
	s.Restart()
	s.alice.wantBody("doc", randomBytes(7, large))
	s.wantFiles(t, 2)
}

func TestRanges(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, size := range []int{100, large} {
		body := randomBytes(1, size)
		tag := s.alice.put("doc", binary, body).WantWritten().Header.Get("ETag")
		for asked, want := range map[string][2]int{
			"0-0": {0, 1}, "10-19": {10, 20}, "90-": {90, size}, "-7": {size - 7, size}, "5-99999999999999999999": {5, size}, "-9999999": {0, size},
		} {
			r := s.alice.get("doc", "Range: bytes="+asked, "If-Range: "+tag).Want(206)
			wantHeader(t, r, "Content-Range", fmt.Sprintf("bytes %d-%d/%d", want[0], want[1]-1, size))
			if r.Body != body[want[0]:want[1]] {
				t.Errorf("bytes %s of %d are wrong", asked, size)
			}
		}
		for _, headers := range [][]string{{"Range: bytes=0-1,5-6"}, {"Range: bytes=9-2"}, {"Range: lines=1-2"}, {"Range: bytes=0-1", `If-Range: "old"`}} {
			if r := s.alice.get("doc", headers...); r.Status != http.StatusOK || r.Body != body {
				t.Errorf("%q gave %d with %d bytes, not the whole", headers, r.Status, len(r.Body))
			}
		}
		wantHeader(t, s.alice.get("doc", fmt.Sprintf("Range: bytes=%d-", size)).Want(416), "Content-Range", fmt.Sprint("bytes */", size))
		s.bob.get("doc", "Range: bytes=0-1").Want(403)
	}
}

func TestAFailedUploadKeepsTheOldContentAndLeavesNoBlob(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--quota", "1MiB", "--max-upload", "2MiB")
	old, next := randomBytes(1, large), randomBytes(2, large)
	s.alice.put("doc", binary, old).Want(201)
	for name, fail := range map[string]func(t *testing.T){
		"cut off": func(t *testing.T) {
			up := s.alice.begin(t, "doc", large, next).send(next[:large-1])
			s.wantFiles(t, 2)
			up.Close()
		},
		"not what was signed": func(t *testing.T) {
			s.alice.begin(t, "doc", large, old).send(next).wantProblem(401, "payload-mismatch", "")
		},
		"small and not as signed": func(t *testing.T) { s.alice.begin(t, "doc", 1, "a").send("b").wantProblem(401, "payload-mismatch", "") },
		"announced over quota":    func(t *testing.T) { s.alice.begin(t, "doc", 1<<20, "").wantProblem(507, "quota-exceeded", "--quota") },
		"running over quota": func(t *testing.T) {
			s.alice.begin(t, "doc", -1, "").sendChunked(randomBytes(3, 1<<20)).wantProblem(507, "quota-exceeded", "--quota")
		},
		"refused when it is stored": func(t *testing.T) { s.alice.in(t).put("doc/child", binary, next).Want(409) },
		"equal to what is there":    func(t *testing.T) { s.alice.in(t).put("doc/child", binary, old).Want(409) },
	} {
		t.Run(name, func(t *testing.T) {
			fail(t)
			s.wantFiles(t, 1)
			s.alice.in(t).wantBody("doc", old)
		})
	}
	s.Restart("--quota", "1GiB", "--transfer-stall", "1s")
	s.alice.begin(t, "doc", 3<<20, "").wantProblem(413, "upload-too-large", "--max-upload")
	for _, unsent := range []upload{s.bob.begin(t, "doc", 5, "", "Expect: 100-continue"), s.bob.begin(t, "doc", 5, "never sent")} {
		if detail := unsent.wantProblem(403, "access-denied", ""); !strings.Contains(detail, "write") {
			t.Errorf("the missing mode is not named: %s", detail)
		}
	}
	s.alice.begin(t, "doc", large, next).send(next[:large-1]).wantProblem(408, "body-timeout", "--transfer-stall")
	trickle := s.alice.begin(t, "doc", large, next)
	go func() {
		for i, err := 0, error(nil); err == nil && t.Context().Err() == nil; i++ {
			_, err = io.WriteString(trickle, next[i:i+1])
			time.Sleep(300 * time.Millisecond)
		}
	}()
	trickle.wantProblem(408, "body-timeout", "--transfer-stall")
	s.wantFiles(t, 1)
}

func TestEqualBodiesShareABlobUntilTheLastGoes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	body := randomBytes(1, large)
	s.alice.put("kept", binary, body).Want(201)
	s.alice.put("copy", binary, body).Want(201)
	s.wantFiles(t, 1)
	s.alice.delete("copy").Want(204)
	s.alice.wantBody("kept", body)
	s.alice.put("kept", plain, "small").Want(204)
	s.wantFiles(t, 0)

	// One writer's sweep must never take what another is storing.
	concurrently(6, func(i int) int {
		for range 8 {
			name := strconv.Itoa(i)
			s.alice.put(name, binary, body).Want(201)
			s.alice.wantBody(name, body)
			s.alice.delete(name).Want(204)
		}
		return 0
	})
	s.wantFiles(t, 0)
}

func TestASlowUploadHoldsNothingUp(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	body := randomBytes(1, large)
	s.alice.put("public/doc", plain, "old").Want(201)
	up := s.alice.begin(t, "public/doc", large, body).send(body[:large-1])
	s.wantFiles(t, 1)
	got := concurrently(200, func(int) int {
		for range 10 {
			s.anon.wantBody("public/doc", "old")
		}
		return s.anon.post("inbox/", plain, "x").Status
	})
	if got[201] != 200 {
		t.Errorf("writes meanwhile: %v", got)
	}
	s.alice.delete("public/doc").Want(204)
	up.send(body[large-1:]).want(201)
	s.alice.wantBody("public/doc", body)
}

func TestAccessLostDuringAnUploadStopsIt(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	body := randomBytes(1, large)
	for _, revoke := range []func(){
		func() { s.alice.put("groups", turtle, members()).Want(204) },
		func() { s.alice.delete("team/.acl").Want(204) },
		func() { s.share("team/doc", s.bob.agent(), "Read") },
	} {
		s.alice.put("groups", turtle, members(s.bob)).WantWritten()
		s.share("team/", "acl:agentGroup <../groups#team>", "Write")
		up := s.bob.begin(t, "team/doc", large, body).send(body[:large-1])
		s.wantFiles(t, 1)
		revoke()
		up.send(body[large-1:]).wantProblem(403, "access-denied", "")
		s.alice.wantMembers("team/")
		s.wantFiles(t, 0)
	}
}

// fillQuota finds by trial the largest body that fits at path, and leaves it there.
func (u user) fillQuota(path string, most int) int {
	fits := 0
	for step := most / 2; step > 0; step /= 2 {
		if u.put(path, binary, strings.Repeat("x", fits+step)).Status != http.StatusInsufficientStorage {
			fits += step
		}
	}
	return fits
}

func TestQuotasAreExact(t *testing.T) {
	t.Parallel()
	const quota, overhead = 1 << 20, 256
	s := newSite(t, "--quota", "1MiB")
	free := s.alice.fillQuota("fill", quota)
	s.alice.put("one-more", plain, "").WantProblem(507, "quota-exceeded").WantSetting("--quota")
	s.alice.put("more/", "", "").Want(507)
	s.alice.patch("settings/prefs.ttl", `solid:inserts { <#a> <#b> "`+strings.Repeat("x", 200)+`" }`).Want(507)
	s.alice.put("fill", plain, "").Want(204)

	for _, fit := range []int{4, 20} { // As blobs and inline.
		size := free/fit - overhead - len("/private/00")
		name := func(i int) string { return fmt.Sprintf("private/%02d", i) }
		got := concurrently(2*fit, func(i int) int { return s.alice.put(name(i), binary, randomBytes(byte(i), size)).Status })
		if got[201] != fit || got[507] != fit {
			t.Errorf("with room for %d: %v", fit, got)
		}
		concurrently(2*fit, func(i int) int { return s.alice.delete(name(i)).Status })
	}

	// Whatever is made and removed again gives every byte back.
	s.alice.put("a/b/doc", turtle, "").Want(201)
	s.alice.patch("a/b/doc.meta", "solid:inserts { <doc> <#b> 1 }").Want(201)
	s.alice.patch("a/", "solid:inserts { <> <#b> 1 }").Want(204)
	for _, subject := range []string{"a/b/never-made", "a/b/doc", "a/b/", "a/"} {
		s.share(subject, everyone, "Read")
	}
	for _, path := range []string{"a/b/doc", "a/b/", "a/"} {
		s.alice.delete(path).Want(204)
	}
	if again := s.alice.fillQuota("fill", quota); again != free {
		t.Errorf("%d bytes are free, and %d were at first", again, free)
	}
	s.wantFiles(t, 1)

	s.Restart("--quota", "64KiB")
	s.alice.put(".acl", turtle, s.aclText("")+strings.Repeat(" ", 1000)).Want(204)
	s.alice.patch(card, "solid:inserts { "+s.bob.keyTriples()+" }").Want(204)
	s.alice.put("fill", binary, randomBytes(1, large)).Want(204)
	s.alice.put("fill", binary, randomBytes(1, large+1)).Want(507)
	s.SignUp(t, "bob", s.bob.key)
	s.bob.put("/bob/doc", plain, "another pod").Want(201)
}

func TestStrangersCannotFillAPodThroughItsInbox(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--inbox-quota", "16KiB")
	got := concurrently(80, func(i int) int { return []user{s.anon, s.bob}[i%2].post("inbox/", plain, "").Status })
	if got[201] < 40 || got[507] == 0 || got[201]+got[507] != 80 {
		t.Fatalf("empty letters: %v", got)
	}
	long := `solid:inserts { <> <#b> "` + strings.Repeat("x", 400) + `" }`
	s.anon.post("inbox/", plain, randomBytes(1, 400)).WantProblem(507, "inbox-full").WantSetting("--inbox-quota")
	s.anon.post("inbox/", turtle, "", asContainer).Want(507)
	s.anon.patch("inbox/", long).Want(507)
	s.anon.patch("inbox/.meta", long).Want(507)

	s.alice.put("inbox/own", binary, randomBytes(1, large)).Want(201)
	for _, name := range s.alice.members("inbox/") {
		s.alice.delete("inbox/" + name).Want(204)
	}
	s.anon.post("inbox/", plain, randomBytes(1, 400)).Want(201)
}
