package podfs

import (
	"context"
	"fmt"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

var errSingleUser = fault.New(fault.Denied, "single-pod-taken", "This server holds a single pod, which has been made. Sign in to it, or use another server.").WithSetting("--single-user")

// Create makes a pod with the default folders and ACLs, given its owner's
// profile in JSON-LD. It fails with ErrExists. Inside a store transaction it is
// part of that one.
func (p *Pods) Create(ctx context.Context, name Name, profile []byte) error {
	if err := checkName(name); err != nil {
		return err
	}
	owner, err := p.checkProfile(name, rdf.JSONLD.MediaType(), profile)
	if err != nil {
		return err
	}
	resources := append(initialResources(), tree.InitialResource{Path: ProfilePath, MediaType: rdf.JSONLD.MediaType(), Body: profile})
	return p.tree.Create(ctx, name, resources, owner, p.checkPodCount)
}

func checkName(name Name) error {
	if !name.IsValid() {
		return fmt.Errorf("podfs: %q did not come from ParseName", name)
	}
	return nil
}

// checkPodCount runs in the transaction that has added the new pod.
func (p *Pods) checkPodCount(ctx context.Context) error {
	if p.layout != SingleUser {
		return nil
	}
	pods, err := p.store.Pods(ctx, 2)
	if len(pods) > 1 {
		return errSingleUser
	}
	return err
}

// initialResources use relative IRIs, and name the WebID rather than a key, so that
// they survive a change of either the server's URL or the key.
func initialResources() (resources []tree.InitialResource) {
	add := func(path, turtle string) {
		resources = append(resources, tree.InitialResource{Path: resource.MustPath(path), MediaType: rdf.Turtle.MediaType(), Body: []byte(turtle)})
	}
	for _, container := range []string{"/", "/inbox/", "/private/", "/profile/", "/public/", "/settings/"} {
		add(container, "")
	}
	add("/.acl", ownerACL("profile/card#me", "./", "acl:accessTo <./>; acl:mode acl:Read"))
	const owner, readable = "../profile/card#me", "acl:accessTo <./>; acl:default <./>; acl:mode acl:Read"
	add("/profile/.acl", ownerACL(owner, "./", readable))
	add("/public/.acl", ownerACL(owner, "./", readable))
	// Append is not inherited, or one sender could add to what another had sent.
	add("/inbox/.acl", ownerACL(owner, "./", "acl:accessTo <./>; acl:mode acl:Append"))
	add("/private/.acl", ownerACL(owner, "./", ""))
	add("/settings/.acl", ownerACL(owner, "./", ""))
	add("/settings/publicTypeIndex.ttl.acl", ownerACL(owner, "publicTypeIndex.ttl", "acl:accessTo <publicTypeIndex.ttl>; acl:mode acl:Read"))

	const solid = "@prefix solid: <" + ns.Solid + ">.\n"
	add("/settings/prefs.ttl", "@prefix pim: <"+ns.PIM+">.\n"+solid+`
<> a pim:ConfigurationFile.

<../profile/card#me>
    solid:publicTypeIndex <publicTypeIndex.ttl>;
    solid:privateTypeIndex <privateTypeIndex.ttl>.
`)
	add("/settings/publicTypeIndex.ttl", solid+"\n<> a solid:TypeIndex, solid:ListedDocument.\n")
	add("/settings/privateTypeIndex.ttl", solid+"\n<> a solid:TypeIndex, solid:UnlistedDocument.\n")
	return resources
}
