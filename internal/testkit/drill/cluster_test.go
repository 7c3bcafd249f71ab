//go:build drill

package drill

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/internal/testkit/daemon"
)

// nodeHeader is the header in which nginx names the node that answered.
const nodeHeader = "Drill-Node"

const nodeCount = 3

// cluster is three nodes that share only a PostgreSQL and a bucket, behind nginx.
type cluster struct {
	postgres *daemon.Postgres
	env      []string
	blobs    string
	nodes    [nodeCount]server
	front    server
}

func startCluster(t *testing.T) *cluster {
	t.Helper()
	postgres, err := daemon.StartPostgres()
	testkit.WantError(t, err, "")
	t.Cleanup(func() { testkit.WantError(t, postgres.Close(), "") })
	s3, err := daemon.StartS3()
	testkit.WantError(t, err, "")
	t.Cleanup(func() { testkit.WantError(t, s3.Close(), "") })
	c := &cluster{postgres: postgres, env: s3.Env(), blobs: s3.URL}
	var servers string
	for i := range c.nodes {
		addr, _ := freeAddr()
		c.startNode(t, i, addr)
		servers += "server " + addr + " fail_timeout=2s;\n"
	}
	c.front = startBalancer(t, servers)
	return c
}

// startNode starts node i with an empty data folder, like a replacement machine.
func (c *cluster) startNode(t *testing.T, i int, addr string) {
	t.Helper()
	args := serveArgs(t.TempDir(), "--listen", addr, "--database", c.postgres.URL, "--blobs", c.blobs, "--trusted-proxy", "127.0.0.1")
	c.nodes[i] = serveCommand(t, slices.Concat([]string{"env"}, c.env, args)...)
}

// startBalancer runs nginx with the shipped settings, but without TLS and with several
// upstream servers.
func startBalancer(t *testing.T, servers string) server {
	t.Helper()
	addr, _ := freeAddr()
	site := strings.NewReplacer("443 ssl http2", addr, "server 127.0.0.1:3000;", servers,
		"location / {", "location / { proxy_connect_timeout 2s; add_header "+nodeHeader+" $upstream_addr always;",
	).Replace(string(testkit.Must(os.ReadFile(filepath.Join(checkout, "packaging", "nginx.conf")))))
	site = regexp.MustCompile(`ssl_certificate.*`).ReplaceAllString(site, "")
	for _, name := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		site += fmt.Sprintf("%s_temp_path %[1]s;\n", name)
	}
	dir := t.TempDir()
	conf := writeFile(t, filepath.Join(dir, "nginx.conf"), "daemon off; master_process off; pid pid; events {} http { access_log off;\n"+site+"}")
	p := start(t, exec.Command("nginx", "-p", dir, "-c", conf, "-e", "stderr"))
	p.awaitPort(t, addr)
	return server{p, &servertest.Server{URL: publicURL, Addr: addr}}
}

// nodeRecorder records which nodes have answered.
type nodeRecorder struct {
	mu    sync.Mutex
	nodes []string
}

func (r *nodeRecorder) record(header http.Header) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes = append(r.nodes, header.Get(nodeHeader))
}

func (r *nodeRecorder) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := http.DefaultTransport.RoundTrip(request)
	if err == nil {
		r.record(response.Header)
	}
	return response, err
}

// wantAll fails unless each node has answered.
func (r *nodeRecorder) wantAll(t *testing.T) {
	t.Helper()
	if nodes := slices.Compact(slices.Sorted(slices.Values(r.nodes))); len(nodes) != nodeCount {
		t.Fatalf("the answers came from %v, and not from %d nodes", r.nodes, nodeCount)
	}
}

// wantOnEveryNode sends one request to each node through the balancer, and checks every
// answer.
func (c *cluster) wantOnEveryNode(t *testing.T, status int, request func() servertest.Request, phrases ...string) {
	t.Helper()
	var visited nodeRecorder
	for range c.nodes {
		visited.record(c.front.Do(t, request()).Want(status, phrases...).Header)
	}
	visited.wantAll(t)
}

// race sends concurrent requests that reach every node. Exactly one must succeed, and it
// is returned. The others must get loserStatus.
func (c *cluster) race(t *testing.T, loserStatus int, request func(i int) servertest.Request) (winner int, won servertest.Response) {
	t.Helper()
	var visited nodeRecorder
	var sending sync.WaitGroup
	answers := make([]servertest.Response, 2*len(c.nodes))
	for i := range answers {
		r := request(i)
		sending.Go(func() { answers[i] = c.front.Do(t, r) })
	}
	sending.Wait()
	winner = slices.IndexFunc(answers, func(r servertest.Response) bool { return r.Status < 300 })
	if winner < 0 {
		t.Fatalf("no request succeeded: %d %s", answers[0].Status, answers[0].Body)
	}
	for i, answer := range answers {
		if visited.record(answer.Header); i != winner {
			answer.Want(loserStatus)
		}
	}
	visited.wantAll(t)
	return winner, answers[winner]
}

// TestThreeNodesAreOneServer runs its subtests one after another, so that the balancer's
// round robin sends each subtest's requests to every node.
func TestThreeNodesAreOneServer(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	t.Run("an event is delivered once on every node", c.eventsAreDeliveredOnce)
	t.Run("the right version of an event is left", c.theRightVersionIsLeft)
	t.Run("a change to a pod is delivered once on every node", c.changesAreDeliveredOnce)
	t.Run("one conditional write wins", c.oneConditionalWriteWins)
	t.Run("a write token is spent everywhere", c.aWriteTokenIsSpent)
	t.Run("a withdrawn rule holds at once", c.aWithdrawnRuleHolds)
	t.Run("a login crosses nodes and ends on all", c.aLoginCrossesNodes)
}
