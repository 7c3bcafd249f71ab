package config

import (
	"errors"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

// Pod holds the settings of the pod host.
type Pod struct {
	Subdomains bool `common:"" help:"Serve each pod on its own subdomain, <name>.<host>, instead of under a path."`
	SingleUser bool `common:"" help:"Host a single pod, at the root of --url."`

	Quota             bytesize.Size `common:"" default:"1GiB" help:"Storage quota of each pod."`
	InboxQuota        bytesize.Size `default:"16MiB" help:"How much strangers can store in a pod's inbox; at most a quarter of --quota."`
	MaxUpload         bytesize.Size `default:"1GiB" help:"Largest body of a request to a pod."`
	TransferStall     time.Duration `default:"1m" help:"How long an upload or download may pause before the server aborts it."`
	MaxPath           int           `default:"2048" help:"Longest path of a URL in a pod, in bytes."`
	MaxRDF            bytesize.Size `name:"max-rdf" default:"16MiB" help:"Largest RDF document that is converted or patched."`
	MaxRDFDepth       int           `name:"max-rdf-depth" default:"100" help:"Deepest nesting in RDF that is converted or patched."`
	MaxAccessDocument bytesize.Size `default:"256KiB" help:"Largest ACL, profile or group document, and largest set of statements stored on a container."`
	MaxACLGroups      int           `name:"max-acl-groups" default:"32" help:"Most groups that one ACL may name."`
	PodCache          bytesize.Size `default:"64MiB" help:"Memory for caching small documents, access rules and profiles."`

	MaxPodSockets        int           `default:"10000" help:"Most notification WebSockets open at once."`
	PodSocketsPerAddress int           `default:"200" help:"Most notification WebSockets from one IP address."`
	MaxSocketTopics      int           `default:"100" help:"Most resources that one solid-0.1 WebSocket may watch."`
	MaxSocketBacklog     int           `default:"4096" help:"Most unsent changes that may queue for a notification WebSocket before it is closed."`
	ChannelLifetime      time.Duration `default:"24h" help:"How long a subscription to a pod's resource lasts."`
}

// Check returns every fault in the settings.
func (c *Pod) Check() (errs []error) {
	if c.Subdomains && c.SingleUser {
		errs = append(errs, errors.New("--single-user: cannot be combined with --subdomains; choose one"))
	}
	for _, limit := range []struct {
		flag  string
		value int64
	}{
		{"--quota", int64(c.Quota)},
		{"--inbox-quota", int64(c.InboxQuota)},
		{"--max-upload", int64(c.MaxUpload)},
		{"--transfer-stall", int64(c.TransferStall)},
		{"--max-path", int64(c.MaxPath)},
		{"--max-rdf", int64(c.MaxRDF)},
		{"--max-rdf-depth", int64(c.MaxRDFDepth)},
		{"--max-access-document", int64(c.MaxAccessDocument)},
		{"--max-acl-groups", int64(c.MaxACLGroups)},
		{"--pod-cache", int64(c.PodCache)},
		{"--max-pod-sockets", int64(c.MaxPodSockets)},
		{"--pod-sockets-per-address", int64(c.PodSocketsPerAddress)},
		{"--max-socket-topics", int64(c.MaxSocketTopics)},
		{"--max-socket-backlog", int64(c.MaxSocketBacklog)},
		{"--channel-lifetime", int64(c.ChannelLifetime)},
	} {
		if limit.value <= 0 {
			errs = append(errs, fmt.Errorf("%s: must be above zero", limit.flag))
		}
	}
	return errs
}
