package apps

import (
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs"
)

// OnDevice is the suffix of the site of an app that has its own URI scheme.
const OnDevice = ": (an app on this device)"

// ID names an app within an account.
type ID string

// IDOfSite names the app whose codes go to a site. Most apps register again at each
// sign-in, so their client ids do not tell them apart.
func IDOfSite(site string) ID { return ID("site:" + site) }

// IDOfClient names an app that is known by its client id: a script, an app with a Client ID
// document, or one from storage format 1 that has no single site.
func IDOfClient(client string) ID { return ID("client:" + client) }

// IsDocument reports whether a client id is the URL of a Client ID document.
func IsDocument(client string) bool { return strings.Contains(client, "://") }

// App is an app or a script that may act as an account. Its limit holds for all of its grants.
type App struct {
	Account podfs.Name `json:"-"`
	ID      ID         `json:"id"`
	// Client is the id with which the app signed in last.
	Client string `json:"client"`
	// Name is chosen by the app, so it proves nothing. Site is where the app's authorization
	// code was sent, and is "" for a script.
	Name string `json:"name"`
	Site string `json:"site,omitempty"`
	// Created is the time of the newest consent. LastUsed is zero if no use is recorded.
	Created  int64 `json:"created"`
	LastUsed int64 `json:"lastUsed,omitempty"`
	Limit
}

// IsScript reports whether a signs in with client credentials.
func (a App) IsScript() bool { return a.Site == "" }

// Document returns the URL of the app's Client ID document, or "".
func (a App) Document() string {
	if IsDocument(a.Client) {
		return a.Client
	}
	return ""
}

// LastUse says to the minute when the app was last used, or is "" if no use is recorded.
func (a App) LastUse() string {
	if a.LastUsed == 0 {
		return ""
	}
	return time.Unix(a.LastUsed, 0).UTC().Format("2 Jan 2006, 15:04 MST")
}
