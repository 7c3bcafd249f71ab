package account

import (
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// The paths of the account's JSON routes. The server, its pages and the client commands all use them.
const (
	// APIPath is where an owner manages an account.
	APIPath = "/.account/api/"
	// FilePath reads or writes the resource that the query parameter "path" names.
	FilePath = APIPath + "file"
	// ExportPath downloads the account's archive, and CountPath counts what it would hold.
	ExportPath = APIPath + "export"
	CountPath  = ExportPath + "/survey"
)

// ProofPath is the path for which a Nostr key signs a POST, in order to be linked to an account.
func ProofPath(name podfs.Name) string { return APIPath + "keys?link=" + name.String() }
