package podfs

import (
	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Core adds the source of groups to Pods, and so can decide on access. Front ends
// hold one, and get an FS from it for each request.
type Core struct {
	*Pods
	groups Groups
}

// NewCore returns a Core. groups may be nil.
func NewCore(pods *Pods, groups Groups) *Core { return &Core{pods, groups} }

// FS is one pod in the hands of one agent. It remembers the WebIDs that it has
// found for the agent, so it serves one request and is not safe for concurrent use.
type FS struct {
	pods      *Pods
	groups    Groups
	pod       Name
	authority authority
	agent     bridge.Agent
	origin    string
	// lookupErr is set when some of the agent's WebIDs could not be looked up, so
	// that a denial is not final.
	lookupErr error
	// attempt is set during one. reduced is set once the agent has turned out to have lost
	// something since it was proven.
	attempt *attempt
	reduced bool
}

// authority is where an FS gets its rights from.
type authority uint8

const (
	// byRules has what the ACLs grant to the agent, within an app's limit.
	byRules authority = iota
	// byOwnership has every mode, whatever the ACLs say.
	byOwnership
	// byServer has every mode, and is trusted not to lock an owner out by accident.
	byServer
)

// As returns a pod as an agent may use it under the pod's access rules.
func (c *Core) As(name Name, agent bridge.Agent) *FS {
	return &FS{pods: c.Pods, groups: c.groups, pod: name, agent: agent}
}

// AsOwner returns a pod for its owner to manage. No ACL stands in the way, since
// an owner always holds Control and could rewrite any of them. All other rules
// apply. The caller must have proven that the owner acts, and not a limited app.
func (c *Core) AsOwner(name Name) *FS {
	return &FS{pods: c.Pods, groups: c.groups, pod: name, authority: byOwnership, agent: bridge.NewAgent(string(c.WebID(name)))}
}

func (p *Pods) asServer(name Name) *FS { return &FS{pods: p, pod: name, authority: byServer} }

// FromOrigin returns fs for a web app on that origin, which acl:origin can name.
func (fs *FS) FromOrigin(origin string) *FS {
	from := *fs
	from.origin = origin
	return &from
}

// In returns another pod for the same agent, with the WebIDs found so far. The
// authority of AsOwner does not carry over.
func (fs *FS) In(name Name) *FS {
	other := *fs
	other.pod, other.authority = name, byRules
	return &other
}

// Agent is who acts, with the WebIDs found so far.
func (fs *FS) Agent() bridge.Agent { return fs.agent }

func (fs *FS) at(path resource.Path) Place { return Place{Pod: fs.pod, Path: path} }
