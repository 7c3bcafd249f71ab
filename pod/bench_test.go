package pod_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func BenchmarkListing(b *testing.B) {
	const members = 100_000
	h := newHost(b)
	err := h.pods.Edit(b.Context(), "alice", func(_ context.Context, e resource.Editor) error {
		for i := range members {
			member := &resource.Resource{Path: resource.MustPath("/public/note-" + strconv.Itoa(i)), MediaType: plain, Modified: time.Unix(int64(i), 0)}
			if err := e.Put(member, false); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		b.Fatal(err)
	}
	server := httptest.NewServer(h)
	defer server.Close()
	for name, mediaType := range map[string]string{"turtle": turtle, "jsonld": jsonLD} {
		b.Run(name, func(b *testing.B) {
			request := testkit.Must(http.NewRequest(http.MethodGet, server.URL+"/alice/public/", nil))
			request.Header.Set("Accept", mediaType)
			for b.Loop() {
				response, err := server.Client().Do(request)
				if err != nil {
					b.Fatal(err)
				}
				size, err := io.Copy(io.Discard, response.Body)
				if response.Body.Close(); err != nil || size < 100*members {
					b.Fatalf("%d bytes: %v", size, err)
				}
				b.SetBytes(size)
			}
		})
	}
}
