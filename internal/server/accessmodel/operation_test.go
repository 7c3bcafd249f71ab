package accessmodel

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
)

// operation is one request, with what the model says about it.
type operation struct {
	// name is what the tally counts, and detail is for the log.
	name, detail string
	// by is nil if the request has its own credentials.
	by      *actor
	request request
	// judge is asked when the request ends.
	judge func() verdict
	// done, if set, brings the model up to date after a success.
	done func(response)
	// stored, if set, looks whether the request has had its effect.
	stored func() bool
}

func (o operation) String() string {
	text := strings.TrimSpace(o.name + " " + o.detail)
	if o.by != nil {
		text += " by " + o.by.label
	}
	return text
}

// prepare returns the request with its credentials, and the node to send it to.
func (r *run) prepare(o operation) (*servertest.Server, request) {
	q := o.request
	if o.by == nil {
		return r.node(), q
	}
	if strings.HasPrefix(q.URL, "/") {
		q.URL = origin + q.URL
	}
	if q.Header == nil {
		q.Header = http.Header{}
	}
	o.by.sign(&q)
	if o.by.kind == certificate {
		return r.certified, q
	}
	return r.node(), q
}

// do sends a request that is a step, and try one that is only a probe.
func (r *run) do(o operation) {
	r.note("%v: %s", o, o.judge())
	r.try(o)
}

func (r *run) try(o operation) {
	node, q := r.prepare(o)
	r.compare(o, node.Do(r.T, q))
}

// compare checks an answer and its effect against the model, and returns "allowed" or "refused".
func (r *run) compare(o operation, answer response) string {
	want, got := o.judge(), allowed
	if answer.Status >= http.StatusBadRequest {
		got = verdict(fmt.Sprint(answer.Status))
		if strings.Contains(string(want), " ") {
			got += " " + verdict(answer.Problem().Code)
		}
	}
	if strings.Contains(answer.Header.Get("Location"), "/idp/nostr-login") {
		got = unauthorized
	}
	if got != want {
		r.Fatalf("%v: the server says %s, and the model %s\n%s", o, got, want, answer.Body)
	}
	if o.stored != nil && o.stored() != (want == allowed) {
		r.Fatalf("%v: the answer is %s, but what is stored says otherwise", o, got)
	}
	outcome := "refused"
	if want == allowed {
		outcome = "allowed"
	}
	r.seen.add(o.name+" "+outcome, string(want))
	if o.by != nil {
		r.seen.add(string(o.by.kind) + " " + outcome)
	}
	if want == allowed && o.done != nil {
		o.done(answer)
	}
	return outcome
}

type heldOperation struct {
	operation
	request *servertest.Held
}

const maxHeld = 6

// doOrHold sometimes keeps back the last byte of a request that is allowed so far.
func (r *run) doOrHold(o operation) {
	if r.oneIn(5) {
		r.hold(o)
	} else {
		r.do(o)
	}
}

func (r *run) hold(o operation) {
	if o.judge() != allowed || len(r.held) == maxHeld {
		r.do(o)
		return
	}
	r.note("begin to hold: %v", o)
	node, q := r.prepare(o)
	held := node.Hold(r.T, q)
	if held.Refused() {
		r.Fatalf("%v was answered before its body: %s", o, held.Finish().Body)
	}
	r.held = append(r.held, heldOperation{o, held})
}

// finishHeld prefers a request that has lost its right.
func (r *run) finishHeld() {
	if len(r.held) == 0 {
		return
	}
	i := max(0, slices.IndexFunc(r.held, func(h heldOperation) bool { return h.judge() != allowed }))
	h := r.held[i]
	r.held = slices.Delete(r.held, i, i+1)
	r.note("finish: %v: %s", h.operation, h.judge())
	outcome := r.compare(h.operation, h.request.Finish())
	r.seen.add("held "+h.name+" "+outcome, "held "+string(h.by.kind)+" "+outcome)
}

// then is the first verdict, unless that is allowed.
func then(first, second verdict) verdict {
	if first != allowed {
		return first
	}
	return second
}
