package pod

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// Errors about a pod as a whole.
var (
	ErrExists = resource.ErrPodExists
	ErrNoPod  = resource.ErrNoPod
)

// Create makes a pod with the default folders and ACLs, given its owner's
// profile in JSON-LD. It fails with ErrExists. Inside a store transaction it is
// part of that one.
func (h *Host) Create(ctx context.Context, name Name, profile []byte) error {
	if !isName(string(name)) {
		return fmt.Errorf("pod: %q did not come from ParseName", name)
	}
	owner, err := h.checkProfile(string(name), rdf.JSONLD.MediaType(), profile)
	if err != nil {
		return err
	}
	seeds := append(defaults(), tree.Seed{Path: profilePath, MediaType: rdf.JSONLD.MediaType(), Body: profile})
	return h.tree.Create(ctx, string(name), seeds, owner, h.admit)
}

// admit runs with the new pod counted.
func (h *Host) admit(ctx context.Context) error {
	if h.urls.layout != SingleUser {
		return nil
	}
	pods, err := h.store.Pods(ctx, 2)
	if len(pods) > 1 {
		return problem.New(http.StatusForbidden, "This server holds a single pod (--single-user), which has been made.")
	}
	return err
}

// defaults use relative IRIs, and name the WebID rather than a key, so that
// they outlast a change of either the server's URL or the key.
func defaults() (seeds []tree.Seed) {
	add := func(path, turtle string) {
		seeds = append(seeds, tree.Seed{Path: resource.MustPath(path), MediaType: rdf.Turtle.MediaType(), Body: []byte(turtle)})
	}
	for _, container := range []string{"/", "/inbox/", "/private/", "/profile/", "/public/", "/settings/"} {
		add(container, "")
	}
	add("/.acl", defaultACL("profile/card#me", "./", "acl:accessTo <./>; acl:mode acl:Read"))
	const owner, readable = "../profile/card#me", "acl:accessTo <./>; acl:default <./>; acl:mode acl:Read"
	add("/profile/.acl", defaultACL(owner, "./", readable))
	add("/public/.acl", defaultACL(owner, "./", readable))
	// Not inherited, or one sender could add to what another had sent.
	add("/inbox/.acl", defaultACL(owner, "./", "acl:accessTo <./>; acl:mode acl:Append"))
	add("/private/.acl", defaultACL(owner, "./", ""))
	add("/settings/.acl", defaultACL(owner, "./", ""))
	add("/settings/publicTypeIndex.ttl.acl", defaultACL(owner, "publicTypeIndex.ttl", "acl:accessTo <publicTypeIndex.ttl>; acl:mode acl:Read"))

	const solid = "@prefix solid: <" + ns.Solid + ">.\n"
	add("/settings/prefs.ttl", "@prefix pim: <"+ns.PIM+">.\n"+solid+`
<> a pim:ConfigurationFile.

<../profile/card#me>
    solid:publicTypeIndex <publicTypeIndex.ttl>;
    solid:privateTypeIndex <privateTypeIndex.ttl>.
`)
	add("/settings/publicTypeIndex.ttl", solid+"\n<> a solid:TypeIndex, solid:ListedDocument.\n")
	add("/settings/privateTypeIndex.ttl", solid+"\n<> a solid:TypeIndex, solid:UnlistedDocument.\n")
	return seeds
}

// defaultACL gives the owner everything, and everyone what public says.
func defaultACL(owner, subject, public string) string {
	targets := "acl:accessTo <" + subject + ">"
	if strings.HasSuffix(subject, "/") {
		targets += "; acl:default <" + subject + ">"
	}
	rule := func(name, statements string) string {
		return "\n<#" + name + "> a acl:Authorization;\n    " + strings.ReplaceAll(statements, "; ", ";\n    ") + ".\n"
	}
	text := "@prefix acl: <" + ns.ACL + ">.\n@prefix foaf: <" + ns.FOAF + ">.\n" +
		rule("owner", "acl:agent <"+owner+">; "+targets+"; acl:mode acl:Read, acl:Write, acl:Control")
	if public != "" {
		text += rule("public", "acl:agentClass foaf:Agent; "+public)
	}
	return text
}
