//go:build drill

package drill

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func readFile(path ...string) string {
	return string(testkit.Must(os.ReadFile(filepath.Join(path...))))
}

func TestSystemdIsToldOnceTheServerAnswers(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "notify")
	systemd := testkit.Must(net.ListenUnixgram("unixgram", &net.UnixAddr{Name: socket}))
	defer systemd.Close()
	addr, _ := freeAddr()
	argv := serveArgs(t.TempDir(), "--listen", addr)
	start(t, exec.Command("env", append([]string{"NOTIFY_SOCKET=" + socket}, argv...)...))
	testkit.WantError(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)), "")
	word := make([]byte, 64)
	wantText(t, string(word[:testkit.Must(systemd.Read(word))]), "READY=1")
	(&servertest.Server{URL: publicURL, Addr: addr}).Do(t, servertest.Request{URL: "/readyz"}).Want(http.StatusOK)
}

func TestPackagesRunTheTour(t *testing.T) {
	t.Parallel()
	dist, archive, root := t.TempDir(), t.TempDir(), t.TempDir()
	// Without -trimpath, the build reuses what is compiled.
	run(t, "make", "-C", checkout, "dist", "DIST="+dist, "VERSION=1.2.3", "DIST_FLAGS=")
	run(t, "sh", "-c", `tar -xzf "$0"/nostrpod-1.2.3-*.tar.gz --strip-components 1 -C "$1" && dpkg-deb -x "$0"/nostrpod_1.2.3_*.deb "$2"`, dist, archive, root)
	wantText(t, run(t, root+"/usr/bin/nostrpod", "config", "--config", root+"/etc/nostrpod.toml"), "data = '/var/lib/nostrpod'")
	wantText(t, run(t, "bash", "-c", `. "$0"/usr/share/bash-completion/completions/nostrpod
		COMP_WORDS=(nostrpod serve --signup in) COMP_CWORD=3; _nostrpod "$0"/usr/bin/nostrpod; echo "[${COMPREPLY[*]}]"`, root), "[invite]")

	for prefix, readme := range map[string]string{archive: archive, root + "/usr": root + "/usr/share/doc/nostrpod"} {
		tour := regexp.MustCompile("(?s)```sh\n(bin/nostrpod keygen.*?)```").FindStringSubmatch(readFile(readme, "README.md"))
		if tour == nil {
			t.Fatal("the README has no tour")
		}
		// In a new network namespace, port 3000 is free.
		output := runIn(t, prefix, []string{"no_proxy=*"}, "unshare", "--map-root-user", "--net", "sh", "-ec", `ip link set lo up
			bin/nostrpod version
			bin/nostrpod serve & trap "kill $!" EXIT
			curl -s --retry 30 --retry-delay 1 --retry-connrefused http://localhost:3000/readyz
			`+tour[1])
		wantText(t, output, "nostrpod 1.2.3 ", "libsecp256k1", "Hello, pod", `"status":401`)
	}
}

func TestTheShippedNginxSettingsWithTLS(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	front, port := freeAddr()
	url, certificate := fmt.Sprint("https://localhost:", port), filepath.Join(dir, "tls.pem")
	selfSigned(t, certificate)
	s := serve(t, t.TempDir(), "--url", url, "--trusted-proxy", "127.0.0.1", "--log-level", "debug")
	site := strings.NewReplacer("listen 443", "listen "+front, "127.0.0.1:3000", s.Addr,
		"/etc/ssl/nostrpod/chain.pem", certificate, "/etc/ssl/nostrpod/key.pem", certificate).Replace(readFile(checkout, "packaging/nginx.conf"))
	writeFile(t, filepath.Join(dir, "nginx.conf"), `daemon off; master_process off; pid pid; events {} http { access_log off;
		client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;`+"\n"+site+"}")
	start(t, exec.Command("nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr")).awaitPort(t, front)

	env := []string{"SSL_CERT_FILE=" + certificate, "NOSTRPOD_SERVER=" + url, "NOSTRPOD_KEY_FILE=alice.key", "no_proxy=*"}
	client := func(args ...string) string { return runIn(t, dir, env, append([]string{binary}, args...)...) }
	npub := regexp.MustCompile(`npub1\w+`).FindString(client("keygen", "-o", "alice.key"))
	client("signup", "alice", "--new-profile")
	webID, file := url+"/alice/profile/card#me", url+"/alice/private/%61%20b%3F.txt?x=%2F"
	wantText(t, client("resolve", npub), webID)
	large := strings.Repeat("over nginx's own limit\n", 100_000)
	client("fetch", "-T", writeFile(t, filepath.Join(dir, "large.txt"), large), file)
	if client("fetch", file) != large || client("fetch", "--sign", "lws-cid", "--webid", webID, file) != large {
		t.Error("the file came back changed")
	}
	wantText(t, runIn(t, dir, env, "curl", "-s", "--cacert", certificate, "--interface", "127.0.0.9", "-4", "-H", "X-Forwarded-For: 192.0.2.1", file), `"status":401`)
	s.await(t, "the log names the real client", func() bool { return strings.Contains(s.outputText(), `"client":"127.0.0.9:0"`) })
}
