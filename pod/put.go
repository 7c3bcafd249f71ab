package pod

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// Each write checks access, existence, media type, preconditions and body, in
// that order. If the pod changes under it, as during a slow upload, it checks
// them again with the body it has.

// sending is the body of a PUT or POST, which can be read only once.
type sending struct {
	tree.Content
	failed error
}

func (x *request) put() error {
	var sent sending
	defer x.discard(&sent)
	if v := x.guess(); v != nil && x.attemptPut(v, &sent) == nil {
		return nil
	}
	return tree.Retry(x.ctx, func() error {
		v, err := x.host.tree.Inspect(x.ctx, x.at)
		if err != nil {
			return err
		}
		return x.attemptPut(v, &sent)
	})
}

// guess spares the commonest PUT every read but those of its transaction: a
// small one, by an agent who may both make and replace the document. No refusal
// rests on a guess.
func (x *request) guess() *tree.View {
	size := x.r.ContentLength
	if size < 0 || size > bodies.InlineLimit || mustBeRDF(x.at.Path) || header.Conditional(x.r.Header) {
		return nil
	}
	v := x.host.tree.Guess(x.at)
	if v == nil || x.mayBeOthersProfile(v) {
		return nil
	}
	parent := v.Parent()
	if room, _ := x.host.tree.Room(v, tree.Writer); size > room ||
		x.grants(x.ctx, noWait(x.ctx), x.agent, v.Place, v.Policy(), wac.Write) == 0 ||
		x.grants(x.ctx, noWait(x.ctx), x.agent, v.At(parent.Path), parent.Policy, wac.Append) == 0 {
		return nil
	}
	return v
}

func (x *request) attemptPut(v *tree.View, sent *sending) (err error) {
	mayPut := func() error {
		if err := x.need(x.ctx, v, wac.Write); err != nil {
			return err
		}
		return x.needToCreate(x.ctx, v)
	}
	if err := mayPut(); err != nil {
		return err
	}
	if sent.MediaType, err = x.typeAt(v.Path); err != nil {
		return err
	}
	basis, err := x.preconditions(v, tree.OnExistence)
	if err != nil {
		return err
	}
	if err := x.receiveOnce(v, sent, mayPut); err != nil {
		return err
	}
	done, err := x.store(v, sent.Content, basis, x.base())
	if err == nil {
		x.written(done)
	}
	return err
}

func (x *request) typeAt(path resource.Path) (string, error) {
	sent, err := x.mediaType()
	if err != nil {
		return "", err
	}
	return typeFor(path, sent, x.r.ContentLength)
}

// receiveOnce reads the body on a write's first attempt. It then asks again for
// access, because the transaction watches ACLs but not the groups they name.
func (x *request) receiveOnce(v *tree.View, sent *sending, allowed func() error) error {
	if sent.Upload != nil || sent.failed != nil {
		return sent.failed
	}
	if sent.Upload, sent.failed = x.receiveFor(v); sent.failed != nil {
		return sent.failed
	}
	return allowed()
}

func (x *request) discard(sent *sending) {
	if sent.Upload != nil {
		sent.Upload.Close(x.ctx)
	}
}

// written answers a PUT or PATCH.
func (x *request) written(done tree.Outcome) {
	if !x.at.Path.IsContainer() {
		x.w.Header()["Etag"] = []string{tagOf(done.Version, asStored)}
	}
	if !done.Created {
		x.w.WriteHeader(http.StatusNoContent)
		return
	}
	x.w.Header()["Location"] = []string{x.base()}
	x.w.WriteHeader(http.StatusCreated)
}
