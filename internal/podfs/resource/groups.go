package resource

import "context"

// GroupUse records that an ACL names a group in a document on this server.
type GroupUse struct {
	// Document is the SHA-256 of the document's URL.
	Document Hash
	// ReadsWithin is zero unless the ACL is in the document's pod and lets the group only
	// read. It is then the length of the path of the smallest container that holds both.
	ReadsWithin int
}

// GroupQuery asks what the groups in one document give access to.
type GroupQuery struct {
	Document Hash
	// Pod and Folder hold the document.
	Pod    PodID
	Folder Path
	// OtherPods is set if the ACLs of other pods count too.
	OtherPods bool
}

// GroupIndex finds the ACLs that name a group.
type GroupIndex interface {
	// GroupReachesBeyond reports whether an ACL gives a group in the document more than
	// reading within the folder.
	GroupReachesBeyond(ctx context.Context, q GroupQuery) (bool, error)
}
