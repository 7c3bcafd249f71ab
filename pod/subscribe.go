package pod

import (
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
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
	return serveGraph(w, r, g, h.origin+path, readOnly+", POST")
}

func (h *Host) subscribe(w http.ResponseWriter, r *http.Request) error {
	agent, err := h.authenticate(r)
	if err != nil {
		return err
	}
	wanted, err := notify.ReadSubscription(w, r)
	if err != nil {
		return err
	}
	topic, ok := h.core.Locate(wanted.Topic)
	if !ok {
		return problem.New(http.StatusUnprocessableEntity, "bad-topic", "The topic must be the URL of a resource in one of this server's pods.")
	}
	origin := r.Header.Get("Origin")
	fs := h.core.As(topic.Pod, agent).FromOrigin(origin)
	if err := fs.CheckRead(r.Context(), topic.Path); err != nil {
		return err
	}
	memo, err := encodeSubscriber(r.Context(), fs.Agent(), origin)
	if err != nil {
		return err
	}
	return h.notify.Open(r.Context(), w, wanted, memo)
}

// updatesVia is the legacy socket's URL. That protocol has no credentials, so the
// reader of a private resource gets a URL with a ticket for that resource.
func (x *request) updatesVia(needsTicket bool) []string {
	h, ctx := x.host, x.r.Context()
	if !needsTicket {
		return h.notify.UpdatesVia()
	}
	profiles, err := h.core.ProfilesVersion(ctx)
	if err != nil {
		return h.notify.UpdatesVia()
	}
	agent, origin := x.fs.Agent(), x.r.Header.Get("Origin")
	holder := agent.AppendMemo(packed.Record(make([]byte, 0, 512)).Int(int64(profiles)).Text(origin))
	ticket, err := h.notify.Ticket(ctx, string(holder), x.at, func() (notify.Memo, error) { return encodeSubscriber(ctx, agent, origin) })
	if err != nil {
		return h.notify.UpdatesVia()
	}
	return ticket
}
