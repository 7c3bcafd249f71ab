package account

import (
	"cmp"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// ParseFilePath reads the path of a file or folder in the owner's pod, where "" means the
// root. It refuses ACLs and descriptions, which are changed through the sharing page or by
// apps.
func ParseFilePath(escaped string) (resource.Path, error) {
	path, err := resource.ParsePath(cmp.Or(escaped, "/"))
	if err == nil && path.IsAuxiliary() {
		err = errors.New("names that end in .acl or .meta are reserved")
	}
	if err != nil {
		return path, fault.New(fault.Invalid, "bad-path", "That name cannot be used: %v.", err)
	}
	return path, nil
}

// Audience is a choice on the sharing page, and in the request that the page sends.
type Audience string

// The audiences that an owner can choose from.
const (
	SameAsFolder Audience = "folder"
	OnlyOwner    Audience = "me"
	Anyone       Audience = "anyone"
	NamedPeople  Audience = "people"
)

// AudienceOf returns the choice that describes how a resource is shared.
func AudienceOf(s podfs.Sharing) Audience {
	switch {
	case s.Inherited:
		return SameAsFolder
	case s.Anyone:
		return Anyone
	case len(s.People)+len(s.Groups) > 0:
		return NamedPeople
	}
	return OnlyOwner
}
