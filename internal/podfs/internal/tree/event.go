package tree

import (
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Activity is a kind of change, named as in ActivityStreams.
type Activity string

// The first three happen to a resource, and the others to a container through a member.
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
	// Version is the topic's new version.
	Version resource.Version
	Time    time.Time
	// FormerPolicy is set for a deleted topic, whose own ACL was deleted with it.
	// It returns the rules that governed the topic, and may have to parse them.
	FormerPolicy func() *wac.Policy
}
