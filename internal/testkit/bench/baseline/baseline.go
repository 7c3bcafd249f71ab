// Package baseline holds the servers that nostrpod is compared with.
package baseline

import (
	"bytes"
	"net/http"

	"github.com/fiatjaf/eventstore/lmdb"
	"github.com/fiatjaf/khatru"
)

// The benchmark runs a baseline by starting itself again with one of these roles.
const (
	RoleKhatru = "khatru"
	RoleHTTP   = "http"
)

// Khatru returns stock khatru on eventstore's LMDB, wired as khatru's own
// example is and with every default kept. LMDB syncs each commit.
func Khatru(dir string) (http.Handler, error) {
	db := &lmdb.LMDBBackend{Path: dir}
	if err := db.Init(); err != nil {
		return nil, err
	}
	relay := khatru.NewRelay()
	relay.StoreEvent = append(relay.StoreEvent, db.SaveEvent)
	relay.QueryEvents = append(relay.QueryEvents, db.QueryEvents)
	relay.CountEvents = append(relay.CountEvents, db.CountEvents)
	relay.DeleteEvent = append(relay.DeleteEvent, db.DeleteEvent)
	relay.ReplaceEvent = append(relay.ReplaceEvent, db.ReplaceEvent)
	return relay, nil
}

// Body returns the 1 KiB that Bare serves.
func Body() []byte { return bytes.Repeat([]byte("0123456789abcde\n"), 64) }

// Bare answers every request with Body, from memory. Its rate is the upper limit for any
// server built on net/http.
func Bare() http.Handler {
	body := Body()
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		_, _ = w.Write(body) // the client checks what arrives
	})
}
