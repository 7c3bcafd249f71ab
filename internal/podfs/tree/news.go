package tree

import (
	"slices"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// source is an ACL as it was stored.
type source struct {
	mediaType string
	body      []byte
}

// pack writes down the events of a write to v. A deletion takes its effective
// ACL along, which may be gone before another node hears of it.
func pack(events []Event, v *View) []byte {
	r := packed.Record{}.Text(v.Pod).Int(int64(len(events)))
	for _, e := range events {
		r = r.Text(e.Topic.Path.String(), e.Object.String(), string(e.Activity)).Int(int64(e.Version)).Int(e.Time.UnixNano())
	}
	if slices.ContainsFunc(events, func(e Event) bool { return e.Activity == Delete }) {
		for _, level := range slices.Backward(v.Lineage) {
			if acl := level.aclSource; acl != nil {
				return r.Bool(true).Bool(v.HasOwnACL()).Text(level.Path.ACL().String()).Int(int64(level.aclVersion)).Text(acl.mediaType, string(acl.body))
			}
		}
	}
	return r.Bool(false)
}

// Unpack returns the events of an announcement that are about wanted topics.
func (t *Tree) Unpack(message []byte, wanted func(Place) bool) (events []Event, err error) {
	r := packed.Read(message)
	pod := r.Text()
	place := func() Place {
		path, fault := resource.ParsePath(r.Text())
		if fault != nil {
			err = fault
		}
		return Place{pod, path}
	}
	for range r.Count() {
		e := Event{Topic: place(), Object: place().Path, Activity: Activity(r.Text()), Version: resource.Version(r.Int()), Time: time.Unix(0, r.Int())}
		if wanted(e.Topic) {
			events = append(events, e)
		}
	}
	former := func() *wac.Policy { return &noRules }
	if events != nil && r.Bool() {
		own := r.Bool()
		acl := t.formerACL(place(), resource.Version(r.Int()), r.Text(), r.Text())
		former = func() *wac.Policy {
			if own {
				return &acl().Own
			}
			return &acl().Inherited
		}
	}
	for i := range events {
		if events[i].Activity == Delete {
			events[i].Former = former
		}
	}
	if r.Err() != nil {
		return nil, r.Err()
	}
	return events, err
}

// formerACL leaves the parsing to whoever needs the rules, since hearing must not wait.
func (t *Tree) formerACL(at Place, version resource.Version, mediaType, body string) func() *wac.ACL {
	acl, ok := t.formers.Get(at, version)
	if !ok {
		acl = sync.OnceValue(func() *wac.ACL {
			parsed, _ := t.ParseACL(at, mediaType, []byte(body))
			return parsed
		})
		const growth = 2 // of the text, by parsing
		t.formers.Add(at, version, acl, growth*len(body))
	}
	return acl
}
