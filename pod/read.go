package pod

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// wacAllow is the WAC-Allow header for each pair of the agent's and the public's modes.
var wacAllow = func() (values [podfs.AllModes + 1][podfs.AllModes + 1][]string) {
	for user := range values {
		for public := range values[user] {
			values[user][public] = []string{fmt.Sprintf(`user="%s",public="%s"`, podfs.Modes(user), podfs.Modes(public))}
		}
	}
	return values
}()

// get answers GET and HEAD.
func (x *request) get() error {
	ctx := x.r.Context()
	err := x.fs.Open(ctx, x.at.Path, func(f *podfs.File) error {
		x.setAccessHeaders(f.Permissions(ctx), true)
		if x.hasPage() {
			return x.showPage(f)
		}
		content, err := x.negotiate(f)
		if err != nil {
			return err
		}
		return transfer.Send(x.w, x.r, content, x.host.stall)
	})
	// Apps need these headers on a refusal too: they create a document by PATCH after a
	// 404, and look for the ACL after a 403.
	if missing := errors.Is(err, podfs.ErrNotFound); missing || podfs.IsDenied(err) || errors.Is(err, podfs.ErrUnchecked) {
		permissions, err := x.fs.Permissions(ctx, x.at.Path)
		if err != nil {
			return err
		}
		x.setAccessHeaders(permissions, missing)
		x.host.discoveryFields(x.at, true).SetOn(x.w.Header())
	}
	return err
}

func (x *request) setAccessHeaders(permissions podfs.Permissions, mayRead bool) {
	headers := x.w.Header()
	headers["Wac-Allow"] = wacAllow[permissions.Agent][permissions.Public]
	headers["Updates-Via"] = x.updatesVia(mayRead && !permissions.IsPublic())
}

func (x *request) options() error {
	if err := x.host.core.CheckExists(x.r.Context(), x.at.Pod); err != nil {
		return err
	}
	x.host.discoveryFields(x.at, true).SetOn(x.w.Header())
	x.w.Header()["Updates-Via"] = x.host.notify.UpdatesVia()
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}
