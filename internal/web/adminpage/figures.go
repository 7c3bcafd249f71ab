package adminpage

import (
	"context"
	"fmt"
	"net/http"
	"runtime/metrics"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
)

type figure struct {
	Label string `json:"label"`
	Value string `json:"value"`
}

func (h *Handler) figures(ctx context.Context) ([]figure, error) {
	totals, err := h.Members.Store.Totals(ctx)
	connections, stored := h.Relay.Activity()
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	return []figure{
		{"Members", fmt.Sprint(totals.Accounts)},
		{"In pods", bytesize.Readable(totals.Bytes)},
		{"Relay clients", fmt.Sprint(connections)},
		{"New events", fmt.Sprint(stored)},
		{"Heap", bytesize.Readable(int64(heap[0].Value.Uint64()))},
		{"Up for", readableDuration(time.Since(h.Started))},
	}, err
}

func readableDuration(d time.Duration) string {
	switch {
	case d < time.Minute:
		return fmt.Sprintf("%d s", d/time.Second)
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d h", d/time.Hour)
	}
	return fmt.Sprintf("%d days", d/(24*time.Hour))
}

func (h *Handler) liveFigures(w http.ResponseWriter, r *http.Request) error {
	if _, err := h.requireAdmin(r); err != nil {
		return err
	}
	figures, err := h.figures(r.Context())
	if err == nil {
		jsonbody.Write(w, http.StatusOK, figures)
	}
	return err
}
