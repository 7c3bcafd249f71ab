package podbench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

// nodeWarmup gives Node's compiler time to optimise.
const nodeWarmup = 5 * time.Second

// A Peer is another Solid server, installed with npm.
type Peer struct {
	dir   string
	start func(ctx context.Context, r *rig.Rig, dir string) (*site, error)
}

// FindPeers returns the peers in a folder's node_modules; none for "".
func FindPeers(dir string) ([]Peer, error) {
	if dir == "" {
		return nil, nil
	}
	peers := slices.DeleteFunc([]Peer{
		{filepath.Join(dir, "node_modules", "javascript-solid-server"), startJSS},
		{filepath.Join(dir, "node_modules", "@solid", "community-server"), startCSS},
	}, func(p Peer) bool {
		_, err := os.Stat(p.dir)
		return err != nil
	})
	if len(peers) == 0 {
		return nil, fmt.Errorf("--peers: neither javascript-solid-server nor @solid/community-server is in %s", filepath.Join(dir, "node_modules"))
	}
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp }) {
		return nil, errors.New("--peers needs a network that has only loopback, because the peers listen on every address " +
			"and one reports each key to a public resolver; run the benchmark as:\n" +
			`unshare -rn sh -c 'ip link set lo up && make bench BENCH="--peers DIR"'`)
	}
	return peers, nil
}

// startCSS starts Community Solid Server on a world-writable folder, because it does not
// support NIP-98.
func startCSS(ctx context.Context, r *rig.Rig, dir string) (*site, error) {
	server, err := r.Start(ctx, "Community Solid Server", func(p rig.Location) []string {
		_, port, _ := net.SplitHostPort(p.Addr)
		return []string{
			"node", filepath.Join(dir, "bin", "server.js"), "--config", filepath.Join(dir, "config", "file-root.json"),
			"--rootFilePath", p.Dir, "--port", port, "--baseUrl", "http://" + p.Addr + "/", "--loggingLevel", "warn",
		}
	})
	if err != nil {
		return nil, err
	}
	return setUpSite(server, nodeWarmup, func(s *site) error {
		s.public = s.URL + "/bench/public/" + document
		_, err := s.call(ctx, anonymous, call{http.MethodPut, s.public, "text/plain", baseline.Body()})
		return err
	})
}

// jssMain starts javascript-solid-server. It turns the quota off, because parallel writes
// corrupt the quota file. It also replaces the public resolver with a stub that answers
// 404: that server caches "no such key", but would repeat a failed look-up on every signed
// request.
const jssMain = `
globalThis.fetch = async () => new Response(null, { status: 404 });
const [source, root, address] = process.argv.slice(1);
const { createServer } = await import(source);
const [host, port] = address.split(":");
await createServer({ root, logger: false, defaultQuota: 0 }).listen({ host, port: Number(port) });`

// jssACL names the key itself, so that server does not have to resolve it to a WebID.
const jssACL = `{"@context": {"acl": "http://www.w3.org/ns/auth/acl#"}, "@graph": [{
	"@id": "#owner", "@type": "acl:Authorization", "acl:agent": {"@id": "did:nostr:%s"},
	"acl:accessTo": {"@id": %[2]q}, "acl:default": {"@id": %[2]q},
	"acl:mode": [{"@id": "acl:Read"}, {"@id": "acl:Write"}]}]}`

func startJSS(ctx context.Context, r *rig.Rig, dir string) (*site, error) {
	secret := nostr.GeneratePrivateKey()
	key, err := nostr.GetPublicKey(secret)
	if err != nil {
		return nil, err
	}
	server, err := r.Start(ctx, "javascript-solid-server", func(p rig.Location) []string {
		return []string{"node", "--input-type=module", "--eval", jssMain, filepath.Join(dir, "src", "server.js"), p.Dir, p.Addr}
	})
	if err != nil {
		return nil, err
	}
	return setUpSite(server, nodeWarmup, func(s *site) error {
		s.owner = signedBy(secret)
		pod, err := s.signUp(ctx, anonymous)
		if err != nil {
			return err
		}
		bearer := func(string, string, *nip98.Sum) (string, error) { return "Bearer " + pod.Token, nil }
		if err := s.storeDocuments(ctx, bearer); err != nil {
			return err
		}
		_, err = s.call(ctx, bearer, call{http.MethodPut, s.private + ".acl", "application/ld+json", fmt.Appendf(nil, jssACL, key, s.private)})
		return err
	})
}
