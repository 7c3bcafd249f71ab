package relay

import "context"

// Activity is a snapshot of what a relay is doing in this process.
type Activity struct {
	Connections int `json:"connections"`
	// Stored counts the events that the relay has stored since it started.
	Stored int64 `json:"stored"`
}

// Activity returns the current figures. It is cheap enough to call every second.
func (r *Relay) Activity() Activity {
	return Activity{Connections: int(r.sessions.limiter.Held()), Stored: r.saved.Load()}
}

// Reload reads the administrators' lists from the Store at once. Without it, Run
// notices a change made outside the relay within 30 seconds.
func (r *Relay) Reload(ctx context.Context) error { return r.loadRules(ctx) }
