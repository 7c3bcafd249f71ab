package server

import (
	"github.com/nostrpod/nostrpod/internal/base/version"
	"github.com/nostrpod/nostrpod/internal/server/metrics"
)

func (s *Server) newMetrics() *metrics.Registry {
	m := metrics.New(version.String())
	m.Gauge("sockets", "Open connections, against --max-sockets.", s.sockets.Held)
	m.Counter("sockets_refused_total", "Connections over --max-sockets or --sockets-per-address.", s.sockets.Refused)
	m.Gauge("http_requests_under_way", "Requests under way, against --max-requests.", s.requests.Held)
	m.Gauge("relay_connections", "Open relay connections, against --max-connections.", func() int64 { return int64(s.parts.relay.Activity().Connections) })
	m.Counter("relay_events_stored_total", "Events that the relay has stored.", func() int64 { return s.parts.relay.Activity().Stored })
	m.Gauge("db_bytes", "Size of the database with its log.", func() int64 { return s.db.Health().Bytes })
	m.Gauge("db_writes_waiting", "Writes that wait for the next commit.", func() int64 { return s.db.Health().Waiting })
	m.Counter("db_writes_total", "Writes in committed transactions.", func() int64 { return s.db.Health().Writes })
	m.Counter("db_commits_total", "Committed transactions.", func() int64 { return s.db.Health().Commits })
	m.Counter("db_commits_failed_total", "Transactions that failed, as on a full disk.", func() int64 { return s.db.Health().Failed })
	return m
}
