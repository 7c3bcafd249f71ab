package podfs

import (
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// PatchTypes lists the media types of patches, for a header or a message.
const PatchTypes = "text/n3, application/sparql-update"

// The refusals that front ends tell apart, with errors.Is. The wording of an
// actual refusal may be more exact than that of its sentinel.
var (
	ErrNoPod    = resource.ErrNoPod
	ErrExists   = resource.ErrPodExists
	ErrNotFound = fault.New(fault.NotFound, "not-found", "There is no resource at this URL. A container's URL ends in a slash, and a document's does not.")

	// ErrSignInRequired is a denial to an agent without credentials.
	ErrSignInRequired = fault.New(fault.Unauthenticated, "sign-in-required", "Sign in, or sign the request.")
	// ErrUnchecked is neither a yes nor a no: a group or a WebID that might grant
	// access could not be read. A front end must not report it as a denial.
	ErrUnchecked = fault.New(fault.Unavailable, "access-unchecked", "Access cannot be checked now. Try again shortly.")

	// ErrAccessEnded means that a subscriber has lost the key, link or sign-in that gave it access.
	ErrAccessEnded = errors.New("the key, link or sign-in that gave this access has ended; subscribe again")

	ErrReservedPath = fault.New(fault.NotAllowed, "reserved-path", "At the top of a pod, the name .well-known is reserved for the server. Choose another name.")
	ErrPermanent    = fault.New(fault.NotAllowed, "permanent-resource", "A pod's root, the root's ACL and the owner's profile can be changed but not deleted.")
	ErrNotContainer = fault.New(fault.NotAllowed, "not-a-container", "Only a container takes new members. Change a document by PUT or PATCH.")

	ErrRDFRequired = fault.New(fault.UnsupportedType, "rdf-required", "A container, an ACL, a description or a profile is RDF. Send it as one of %s.", rdf.MediaTypes)
	ErrPatchType   = fault.New(fault.UnsupportedType, "unsupported-patch-type", "Send a patch as one of %s.", PatchTypes)
)

// IsDenied reports whether err says that the agent does not have access.
func IsDenied(err error) bool {
	kind := fault.KindOf(err)
	return kind == fault.Denied || kind == fault.Unauthenticated
}

func errPathTooLong(limit int) error {
	return fault.New(fault.PathTooLong, "path-too-long", "The path is over %s. Use shorter names.", bytesize.Readable(int64(limit))).WithSetting("--max-path")
}

func errUploadTooLarge(limit int64) error {
	return fault.New(fault.TooLarge, "upload-too-large", "The upload is over %s, the most that this server takes in one piece. Send a smaller one, or ask the operator for more.",
		bytesize.Readable(limit)).WithSetting("--max-upload")
}
