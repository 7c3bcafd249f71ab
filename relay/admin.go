package relay

import "context"

// Activity is what a relay is doing in this process.
type Activity struct {
	Connections int `json:"connections"`
	// Stored counts the events that it has stored since it started.
	Stored int64 `json:"stored"`
}

// Activity is cheap enough to be asked every second.
func (r *Relay) Activity() Activity {
	return Activity{Connections: int(r.sessions.limiter.Held()), Stored: r.saved.Load()}
}

// Reload takes in a change to the Store's lists now, and not within 30 seconds.
func (r *Relay) Reload(ctx context.Context) error { return r.loadRules(ctx) }
