package pod

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// get answers GET and HEAD.
func (x *request) get() error {
	v, err := x.host.tree.Read(x.ctx, x.at)
	if err != nil {
		return err
	}
	headers := x.w.Header()
	refusal := x.need(x.ctx, v, wac.Read)
	held := x.known(x.ctx, v)
	headers["Wac-Allow"] = wacAllow[held][onResource(v.Place, v.Policy().Public())]
	headers["Updates-Via"] = x.updatesVia(v, refusal == nil)
	if refusal != nil || v.Resource == nil {
		// Apps patch a document into being after a 404, and find the ACL after a 403.
		x.host.discovery(x.at, nil).setOn(headers)
		if refusal != nil {
			return refusal
		}
		return errNotFound
	}

	if x.hasPage() {
		return x.showPage(v)
	}
	rep, err := x.negotiate(v)
	if err != nil {
		return err
	}
	if header.Conditional(x.r.Header) {
		switch failed, notModified := header.Fails(x.r.Header, header.State{Tags: []string{rep.tag}, Modified: v.Resource.Modified}, true); {
		case notModified:
			rep.fields.setOn(headers)
			x.w.WriteHeader(http.StatusNotModified)
			return nil
		case failed != "":
			return errPrecondition(failed)
		}
	}
	switch {
	case rep.streamed:
		return x.streamListing(v, rep)
	case rep.derived != nil:
		return x.send(rep, rep.derived)
	}
	return x.send(rep, &v.Resource.Body)
}

func errPrecondition(name string) error {
	return problem.New(http.StatusPreconditionFailed, "The %s condition does not hold, and nothing has changed. Read the resource again.", name)
}

// preconditions refuses a write whose conditions do not hold for v, and returns
// how much of v the write then rests on.
func (x *request) preconditions(v *tree.View, otherwise tree.Basis) (tree.Basis, error) {
	if !header.Conditional(x.r.Header) {
		return otherwise, nil
	}
	var state header.State
	if v.Resource != nil {
		state = header.State{Tags: tagsOf(v.Resource), Modified: v.Resource.Modified}
	}
	if failed, _ := header.Fails(x.r.Header, state, false); failed != "" {
		return 0, errPrecondition(failed)
	}
	return tree.OnVersion, nil
}
