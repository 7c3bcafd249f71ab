package tree

import (
	"slices"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// aclText is an ACL as it was stored.
type aclText struct {
	mediaType string
	body      []byte
}

// pack encodes the events of a write to v for other nodes. A deletion includes its
// effective ACL, because that may be gone by the time they receive the message.
func pack(events []Event, v *View) []byte {
	r := packed.Record{}.Text(string(v.Pod)).Int(int64(len(events)))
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
	pod := resource.Name(r.Text())
	place := func() Place {
		path, parseErr := resource.ParsePath(r.Text())
		if parseErr != nil {
			err = parseErr
		}
		return Place{Pod: pod, Path: path}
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
		acl := t.deletedACL(place(), resource.Version(r.Int()), r.Text(), r.Text())
		former = func() *wac.Policy {
			if own {
				return &acl().Own
			}
			return &acl().Inherited
		}
	}
	for i := range events {
		if events[i].Activity == Delete {
			events[i].FormerPolicy = former
		}
	}
	if r.Err() != nil {
		return nil, r.Err()
	}
	return events, err
}

// deletedACL parses lazily, because the goroutine that receives announcements must not block.
func (t *Tree) deletedACL(at Place, version resource.Version, mediaType, body string) func() *wac.ACL {
	acl, ok := t.deletedACLs.Get(at, version)
	if !ok {
		acl = sync.OnceValue(func() *wac.ACL {
			parsed, _ := t.ParseACL(at, mediaType, []byte(body))
			return parsed
		})
		const growth = 2 // Parsed rules take about twice the room of their text.
		t.deletedACLs.Add(at, version, acl, growth*len(body))
	}
	return acl
}
