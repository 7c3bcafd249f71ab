package pod

import (
	"context"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

func (h *Host) serveNotifications(w http.ResponseWriter, r *http.Request, path string) error {
	switch {
	case path == notify.LegacyPath:
		return h.notify.ServeLegacy(w, r)
	case path != notify.ServicePath:
		return h.notify.ServeChannel(w, r, strings.TrimPrefix(path, notify.ServicePath+"/"))
	case r.Method == http.MethodPost:
		return h.subscribe(w, r)
	}
	g := rdf.NewGraph()
	h.notify.Describe(g)
	w.Header().Set("Accept-Post", rdf.JSONLD.MediaType())
	return serveGraph(w, r, g, h.urls.prefix+path, readOnly+", POST")
}

func (h *Host) subscribe(w http.ResponseWriter, r *http.Request) error {
	a, err := h.authenticate(r)
	if err != nil {
		return err
	}
	wanted, err := notify.ReadSubscription(w, r)
	if err != nil {
		return err
	}
	at, ok := h.urls.locate(wanted.Topic)
	if !ok {
		return problem.New(http.StatusUnprocessableEntity, "The topic must be the URL of a resource in one of this server's pods.")
	}
	v, err := h.tree.Read(r.Context(), at)
	if err != nil {
		return err
	}
	if err := a.need(r.Context(), v, wac.Read); err != nil {
		return err
	}
	memo, err := a.memo(r.Context())
	if err != nil {
		return err
	}
	return h.notify.Open(r.Context(), w, wanted, memo)
}

// updatesVia is the legacy socket's URL. That protocol has no credentials, so a
// reader of a private resource gets a URL that stands for them on that resource.
func (x *request) updatesVia(v *tree.View, mayRead bool) []string {
	h := x.host
	if !mayRead || isPublic(v) {
		return h.notify.UpdatesVia()
	}
	profiles, err := h.store.ProfilesVersion(x.ctx)
	if err != nil {
		return h.notify.UpdatesVia()
	}
	holder := x.agent.AppendMemo(packed.Record(make([]byte, 0, 512)).Int(int64(profiles)).Text(x.origin))
	ticket, err := h.notify.Ticket(x.ctx, string(holder), x.at, func() (notify.Memo, error) { return x.memo(x.ctx) })
	if err != nil {
		return h.notify.UpdatesVia()
	}
	return ticket
}

// topics implements notify.Pods.
type topics struct{ host *Host }

func (t topics) Locate(url string) (tree.Place, bool) { return t.host.urls.locate(url) }

func (t topics) State(version resource.Version) string { return tagOf(version, asStored) }

func (t topics) Current(ctx context.Context, at tree.Place) (*resource.Resource, error) {
	v, err := t.host.tree.Read(ctx, at)
	if err != nil {
		return nil, err
	}
	return v.Resource, nil
}

func (t topics) Unpack(message []byte, wanted func(tree.Place) bool) ([]tree.Event, error) {
	return t.host.tree.Unpack(message, wanted)
}
