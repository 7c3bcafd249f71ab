//go:build drill

package drill

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

const aclPrefix = "@prefix : <http://www.w3.org/ns/auth/acl#>. "

// quotaOverhead is what a resource counts against the quota in addition to its size.
func quotaOverhead(path string) int { return 256 + len("/"+path) }

var podLimits = []limit{
	{name: "--max-upload", lowered: "32MiB", refusal: "^413", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.put("large", plain, padded("", n)) })
	}},
	{name: "--quota", lowered: "32MiB", refusal: "^507", try: func(x *limitTest) {
		var account struct{ Used int }
		x.asAlice(http.MethodGet, "/.account/api/", "", "").Want(http.StatusOK).Decode(&account)
		x.checkSize(func(n int) error { return x.put("large", plain, padded("", n-account.Used-quotaOverhead("large"))) })
	}},
	{name: "--inbox-quota", refusal: "^507", try: fillInbox},
	{name: "at most a quarter of `--quota`", fixed: 1 << 20, flags: []string{"--quota", "4MiB"}, refusal: "^507", setting: "--inbox-quota", try: fillInbox},
	{name: "--max-path", refusal: "^414", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.put(strings.Repeat("a/", 500)+strings.Repeat("x", n-1001), plain, "") })
	}},
	{name: "--max-access-document", refusal: "^413", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.put("x.acl", turtle, padded(aclFor("x", "<#a>"), n)) })
		card := x.get("/alice/profile/card", turtle).Want(http.StatusOK).Body
		x.checkSize(func(n int) error { return x.put("profile/card", turtle, padded(card, n)) })
	}},
	{name: "a group is empty", fixed: 256 << 10, refusal: "^403", try: func(x *limitTest) {
		member := testkit.NewKey(x)
		x.wantAccepted(errors.Join(x.put("x", plain, ""), x.put("x.acl", turtle, aclFor("x", "<group#it>"))))
		x.checkSize(func(n int) error {
			x.wantAccepted(x.put("group", turtle, padded("<#it> <http://www.w3.org/2006/vcard/ns#hasMember> <"+member.DID()+">.", n)))
			return responseError(x.Do(x, request{URL: "/alice/x", Key: &member}))
		})
	}},
	{name: "--max-acl-groups", refusal: "^422", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.put("x.acl", turtle, aclFor("x", numbered(n, "<#g%d>", ","))) })
	}},
	{name: "--pod-cache", lowered: "8MiB", try: func(x *limitTest) {
		addr, _ := freeAddr()
		x.restart("--metrics-listen", addr)
		x.signUp()
		const size = 100 << 10
		before := x.heapInUse(addr)
		x.wantAccepted(concurrently(4*x.limitValue/size, 8, func(i int) error {
			path := fmt.Sprint("public/", i)
			return errors.Join(x.put(path, plain, padded(path, size)), responseError(x.get("/alice/"+path, plain)))
		}))
		if grown := x.heapInUse(addr) - before; grown < x.limitValue/4 || grown > x.limitValue+x.limitValue/4 {
			x.Fatalf("the heap has grown by %d bytes", grown)
		}
	}},
	{name: "A listing of 1,000 members or more is streamed", fixed: 999, refusal: "streamed", try: func(x *limitTest) {
		x.fillFolder(x.limitValue - 1)
		x.checkSize(func(n int) error {
			x.wantAccepted(x.put(fmt.Sprint("public/file", n), plain, ""))
			listing := x.get("/alice/public/", nTriples)
			if members := strings.Count(listing.Body, "ldp#contains"); members != n {
				x.Fatalf("%d of %d members are listed", members, n)
			}
			return mustContain(fmt.Sprint(listing.Header), "Content-Length", "streamed")
		})
	}},
	{name: "A page lists 200 members", fixed: 200, try: func(x *limitTest) {
		x.checkTruncation(func(n int) int {
			x.fillFolder(n)
			return strings.Count(x.get("/alice/public/", "text/html").Want(http.StatusOK).Body, ">file")
		})
	}},
	{name: "Unfinished uploads may take four times the quota", fixed: 4, flags: []string{"--quota", "4MiB"}, refusal: "^507.*under way", setting: "--inbox-quota", try: func(x *limitTest) {
		const size = 1_000_000
		x.signUp()
		before := bytesUnder(x.data, "blobs")
		x.checkCount(func(i int) error {
			upload := x.dialRaw(x.Addr, rawUpload(size))
			x.wantAccepted(upload.answer())
			if i == x.limitValue {
				upload.send(padded("", 4<<20+4-4*(size-1)))
				return upload.answer()
			}
			upload.send(padded("", size-1))
			x.await(x.T, "the upload is on disk", func() bool { return bytesUnder(x.data, "blobs") >= before+(i+1)*(size-1) })
			return nil
		})
	}},
	{name: "Bodies of up to 128 KiB are in the database", fixed: 128 << 10, refusal: "in a file", try: func(x *limitTest) {
		before := bytesUnder(x.data, "blobs")
		x.checkSize(func(n int) error {
			if x.wantAccepted(x.put("doc", plain, padded("", n))); bytesUnder(x.data, "blobs") > before {
				return errors.New("in a file")
			}
			return nil
		})
	}},
}

func aclFor(path, groups string) string {
	return aclPrefix + "<#r> a :Authorization; :accessTo <" + path + ">; :mode :Read; :agentGroup " + groups + "."
}

func fillInbox(x *limitTest) {
	// The inbox and its ACL count too.
	acl := x.asAlice(http.MethodGet, "/alice/inbox/.acl", "", "").Want(http.StatusOK).Body
	taken := quotaOverhead("inbox/") + quotaOverhead("inbox/.acl") + len(acl) + quotaOverhead("inbox/letter")
	x.checkSize(func(n int) error {
		defer x.asAlice(http.MethodDelete, "/alice/inbox/letter", "", "")
		return responseError(x.Do(x, request{Method: http.MethodPost, URL: "/alice/inbox/", Type: plain, Body: padded("", n-taken),
			Header: http.Header{"Slug": {"letter"}, "Expect": {"100-continue"}}}))
	})
}

// fillFolder gives public/ that many members.
func (x *limitTest) fillFolder(count int) {
	x.wantAccepted(concurrently(count, 16, func(i int) error { return x.put(fmt.Sprint("public/file", i), plain, "") }))
}

// heapInUse returns the size of the heap after two garbage collections, which also empty
// the sync.Pools.
func (x *limitTest) heapInUse(metricsAddr string) int {
	monitor := *x.Server
	monitor.Addr = metricsAddr
	for range 2 {
		monitor.Do(x, request{URL: "/debug/pprof/heap?gc=1"}).Want(http.StatusOK)
	}
	return int(metric(x.T, monitor.Do(x, request{URL: "/metrics"}).Body, "go_memstats_heap_alloc_bytes"))
}

func bytesUnder(path ...string) (total int) {
	_ = filepath.Walk(filepath.Join(path...), func(_ string, file fs.FileInfo, err error) error { // It returns no error.
		if err == nil && !file.IsDir() {
			total += int(file.Size())
		}
		return nil
	})
	return total
}
