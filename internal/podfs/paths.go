package podfs

import (
	"net/url"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// ProfilePath is the document that holds the owner's WebID.
var ProfilePath = resource.MustPath("/profile/card")

// errShadowedPath shares its code with ErrReservedPath, so errors.Is matches either.
var errShadowedPath = fault.New(fault.NotAllowed, "reserved-path",
	"The server uses this name for one of its own routes. Choose another name.").WithSetting("--single-user")

// IsPermanent reports whether a pod would be lost to its owner without path.
func IsPermanent(path resource.Path) bool {
	return path == resource.Root || path == resource.Root.ACL() || path == ProfilePath
}

// IsRemovable reports whether the pod can do without path and all that lies in it.
func IsRemovable(path resource.Path) bool {
	return !IsPermanent(path) && (!path.IsContainer() || !ProfilePath.Within(path))
}

// MustBeRDF reports whether the server or the protocol gives path a meaning.
func MustBeRDF(path resource.Path) bool {
	return path.IsContainer() || path.IsAuxiliary() || path == ProfilePath
}

// isAccessDocument reports whether access decisions read the document at path.
func isAccessDocument(path resource.Path) bool { return path.IsACL() || path == ProfilePath }

// IsWellKnown reports whether path is in a pod's .well-known. That folder is the
// server's, because whoever writes there can speak for the whole origin.
func IsWellKnown(path resource.Path) bool {
	rest, ok := strings.CutPrefix(path.Subject().String(), "/.well-known")
	return ok && (rest == "" || rest[0] == '/')
}

// isServerRoute reports whether a pod at the root must leave a path to the server.
func isServerRoute(escaped string) bool {
	first, _, below := strings.Cut(strings.TrimPrefix(escaped, "/"), "/")
	first, _ = url.PathUnescape(first)
	stem, _, _ := strings.Cut(first, ".")
	switch {
	case first == ".acl" || first == ".meta":
		return false
	case first == "media": // Blossom reserves /media, and keeps its files in /media/.
		return !below
	case strings.HasPrefix(first, "."):
		return true
	}
	isHash := len(stem) == 64 && strings.Trim(stem, "0123456789abcdef") == ""
	return isHash || resource.IsReserved(first)
}

// IsReachable reports whether a URL leads to path. In the single-user layout the
// server's own routes hide some.
func (u *URLs) IsReachable(path resource.Path) bool {
	return !IsWellKnown(path) && (u.layout != SingleUser || !isServerRoute(path.String()))
}

// checkLength leaves a suffix such as .acl out, so that the longest path can have an ACL.
func (u *URLs) checkLength(path resource.Path) error {
	if len(path.Subject().String()) > u.maxPath {
		return errPathTooLong(u.maxPath)
	}
	return nil
}

// checkStorable refuses a path that no pod may hold, in any layout.
func (u *URLs) checkStorable(path resource.Path) error {
	if IsWellKnown(path) {
		return ErrReservedPath
	}
	return u.checkLength(path)
}

// checkWritable refuses a path that no URL would lead to. Reads and deletions do
// not call it, so that an owner can get at a file that an import or a higher limit
// has left at such a path.
func (u *URLs) checkWritable(path resource.Path) error {
	err := u.checkStorable(path)
	if err == nil && !u.IsReachable(path) {
		err = errShadowedPath
	}
	return err
}
