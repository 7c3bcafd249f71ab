package tree

import (
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// Activity is a kind of change, named as in ActivityStreams.
type Activity string

// What happens to a resource, and to a container through a member.
const (
	Create Activity = "Create"
	Update Activity = "Update"
	Delete Activity = "Delete"

	Add    Activity = "Add"
	Remove Activity = "Remove"
	// MemberUpdate changes only what the listing says about the member.
	MemberUpdate Activity = "MemberUpdate"
)

// Event is one change to one topic.
type Event struct {
	Topic    Place
	Activity Activity
	// Object is the topic, or the member that a container's event is about.
	Object resource.Path
	// Version is the topic's from now on.
	Version resource.Version
	Time    time.Time
	// Former is set for a deleted topic, whose own ACL has gone with it. It returns
	// the rules that governed it, and may take time.
	Former func() *wac.Policy
}
