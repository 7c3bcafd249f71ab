package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/cors"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// AssetPath is where the pages' style sheets and scripts are served.
const AssetPath = "/.assets/"

//go:embed assets
var assets embed.FS

// assetTypes is used in place of the system's table, which differs from machine to machine.
var assetTypes = map[string]string{".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

// Asset answers a request below AssetPath.
func Asset(w http.ResponseWriter, r *http.Request) error {
	name := strings.TrimPrefix(r.URL.Path, AssetPath)
	body, err := assets.ReadFile("assets/" + name)
	if err != nil {
		return problem.New(http.StatusNotFound, "not-found", "There is no such asset. Reload the page.")
	}
	w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
	w.Header().Set("X-Content-Type-Options", "nosniff")
	cors.Policy{}.Allow(w.Header(), r) // Pages on the pods' own origins load these too.
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(body)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
	return nil
}
