package accessmodel

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
)

var (
	folders     = []folder{appFolder, privateFolder, sharedFolder}
	signedByKey = []kind{nip98Event, blossomToken, selfSignedJWT}
)

func (r *run) exists(url string) func() bool {
	return func() bool {
		answer := r.audit(request{URL: url})
		if answer.Status != http.StatusNotFound {
			answer.Want(http.StatusOK)
		}
		return answer.Status == http.StatusOK
	}
}

func (r *run) isGone(url string) func() bool { return func() bool { return !r.exists(url)() } }

func (r *run) atPod(name string, by *actor, in folder, wants mode, q request) operation {
	return operation{name: name, detail: q.URL, by: by, request: q, judge: func() verdict { return r.model.atPod(by.credential, in, wants) }}
}

// solid returns a request with that method for a file in a folder.
func (r *run) solid(method string, by *actor, in folder) operation {
	name := r.unique("file")
	url := r.pod + string(in) + name
	o := r.atPod(method, by, in, write, putText(url, name))
	o.request.Method, o.stored = method, r.exists(url)
	switch method {
	case http.MethodGet:
		return r.atPod(method, by, in, read, request{URL: r.topic(in)})
	case http.MethodPost:
		o.request.URL, o.request.Header = r.pod+string(in), http.Header{"Slug": {name}}
	case http.MethodPatch:
		o.request.Type, o.request.Body = "application/sparql-update", "INSERT DATA { <#a> <#b> <#c> }"
	case http.MethodDelete:
		r.audit(putText(url, name)).Want(http.StatusCreated)
		o.request, o.stored = request{Method: method, URL: url}, r.isGone(url)
	}
	return o
}

func (r *run) upload(by *actor) operation {
	text := r.unique(r.name + " media ")
	o := r.manage("Blossom upload", "", by, putText("/upload", text), always, nil)
	o.stored = r.exists(r.pod + "media/" + hashOf(text))
	return o
}

func (r *run) deleteMedia(by *actor) operation {
	text := r.unique(r.name + " media ")
	url := r.pod + "media/" + hashOf(text)
	r.audit(putText(url, text)).Want(http.StatusCreated)
	o := r.manage("Blossom delete", "", by, request{Method: http.MethodDelete, URL: "/" + hashOf(text)}, always, nil)
	o.stored = r.isGone(url)
	return o
}

func (r *run) putAsOwner(by *actor) operation {
	path := string(privateFolder) + r.unique("file")
	o := r.manage("account PUT", path, by, putText(api+"file?path=/"+path, path), always, nil)
	o.stored = r.exists(r.pod + path)
	return o
}

func (r *run) getAsOwner(by *actor) operation {
	return r.manage("account GET", "", by, request{URL: api + "file?path=/" + markerPath}, always, nil)
}

// holdWrite begins a write of a file, by any actor that has the right.
func (r *run) holdWrite() {
	m, in := r.model, pick(r, appFolder, appFolder, privateFolder, sharedFolder)
	manages := func(a *actor) bool { return m.atAccount(a.credential) == allowed }
	may := func(a *actor) bool {
		return manages(a) || a.kind != blossomToken && m.atPod(a.credential, in, write) == allowed
	}
	// Keys are always at hand, so the other kinds get a first chance.
	by := r.actorThat(func(a *actor) bool { return may(a) && !slices.Contains(signedByKey, a.kind) })
	if by == nil || r.oneIn(3) {
		by = r.actorThat(may)
	}
	switch {
	case by == nil:
	case by.kind == blossomToken:
		r.hold(r.upload(by))
	case by.kind == cookie || manages(by) && r.oneIn(3):
		r.hold(r.putAsOwner(by))
	default:
		r.hold(r.solid(pick(r, http.MethodPut, http.MethodPost, http.MethodPatch), by, in))
	}
}

// someKeys returns up to two keys, mostly of those that are not the WebID, and their DIDs in Turtle.
func (r *run) someKeys() (map[means]bool, string) {
	chosen, dids := map[means]bool{}, "<https://nobody.example/#me>"
	for range r.random.IntN(3) {
		anyKey := r.oneIn(4)
		k := prefer(r, r.nostrKeys(), func(k *key) bool { return anyKey || !r.model.isWebID(k.id) })
		chosen[k.id] = true
		dids += ", <" + k.nostr.DID() + ">"
	}
	return chosen, dids
}

// rewrite makes o check that its body is stored if and only if it is allowed.
func (r *run) rewrite(o operation) operation {
	mark := r.unique("# version ") + "."
	o.request.Body += "\n" + mark
	o.stored = func() bool { return strings.Contains(r.audit(request{URL: o.request.URL}).Body, mark) }
	return o
}

func (r *run) groupURL() string { return r.pod + string(appFolder) + "group" }

func (r *run) share() {
	keys, dids := r.someKeys()
	next := sharing{keys: keys, group: !r.oneIn(3)}
	rule := "[] a :Authorization; :accessTo <./>; :default <./>; :mode :Read, :Write; :agent " + dids
	if next.group {
		rule += "; :agentGroup <" + r.groupURL() + "#it>"
	}
	o := r.rewrite(r.atPod("write ACL", r.controller(), sharedFolder, control, r.putACL(sharedFolder, rule+".")))
	o.detail, o.done = fmt.Sprintf("%+v", next), func(response) { r.model.sharing = next }
	r.doOrHold(o)
}

func (r *run) writeGroup() {
	m := r.model
	members, dids := r.someKeys()
	by := r.actorFor(func(c credential) verdict { return m.atPod(c, appFolder, write) })
	if limited := r.actorThat(func(a *actor) bool { return m.valid(a.credential) && m.limits[a.app] == limit{folder: appFolder} }); limited != nil && r.oneIn(2) {
		by = limited
	}
	body := ""
	if _, listed, ok := strings.Cut(dids, ","); ok {
		body = "<#it> <http://www.w3.org/2006/vcard/ns#hasMember> " + listed + "."
	}
	r.doOrHold(r.rewrite(operation{
		name: "write group", detail: fmt.Sprint(members), by: by,
		request: request{Method: http.MethodPut, URL: r.groupURL(), Type: "text/turtle", Body: body},
		judge:   func() verdict { return m.judgeGroup(by.credential, members) },
		done:    func(response) { m.group = members },
	}))
}

// probe tries one thing that an actor's kind of credential can ask for.
func (r *run) probe(a *actor) {
	if a.kind == blossomToken {
		r.try(pick(r, r.upload, r.deleteMedia)(a))
		return
	}
	switch r.random.IntN(6) {
	case 0:
		r.try(pick(r, r.getAsOwner, r.putAsOwner)(a))
	case 1:
		r.try(r.atPod("read ACL", a, "", control, request{URL: r.pod + ".acl"}))
	case 2, 3:
		r.try(r.solid(pick(r, http.MethodPut, http.MethodPost, http.MethodPatch, http.MethodDelete), a, pick(r, folders...)))
	default:
		r.try(r.solid(http.MethodGet, a, pick(r, folders...)))
	}
}

func (r *run) probeFully(a *actor) {
	if r.probe(a); a.kind == blossomToken {
		return
	}
	r.try(r.getAsOwner(a))
	r.try(r.solid(http.MethodGet, a, sharedFolder))
	if a.kind != nip98Event {
		return
	}
	r.try(r.solid(http.MethodGet, a, privateFolder))
	for _, k := range r.keys {
		if k.signer == a {
			r.probeRelay(k)
		}
	}
}

// probeRelay publishes on a connection that has been open since the run began.
func (r *run) probeRelay(k *key) {
	err := pick(r, r.relays...).Publish(r.Context(), k.nostr.Sign(r.T, nostr.Event{Kind: nostr.KindTextNote, Content: r.unique("note")}))
	_, refused := errors.AsType[*relayclient.RefusedError](err)
	want := r.model.isMember(k.id)
	if want && err != nil || !want && !refused {
		r.Fatalf("%s is a member in the model: %t, and the relay's error is %v", k.id, want, err)
	}
	r.seen.add(fmt.Sprint("member ", want))
}
