package servertest

import (
	"crypto/rand"
	"os"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

// Node is one more server on another's database and URL.
type Node struct {
	*Server
	application string // names its connections for LISTEN and locks
}

// Node starts one with the same flags. It skips the test unless there is a PostgreSQL.
func (s *Server) Node(t testing.TB) Node {
	t.Helper()
	testkit.NeedPostgres(t)
	name := rand.Text()
	direct := testkit.Database(t, s.Data) + "&application_name=" + name
	return Node{s.Twin(t, "--database-direct", direct), name}
}

// Twin starts one more server with the same storage, URL and flags, on either database.
func (s *Server) Twin(t testing.TB, args ...string) *Server {
	t.Helper()
	twin := &Server{t: t, args: slices.Concat(s.args, args, []string{"--url", s.URL}), Addr: "127.0.0.1:0", Data: s.Data}
	twin.start()
	t.Cleanup(twin.Stop)
	return twin
}

// DropListenConnection ends the connection on which the node receives the other nodes' changes.
func (n Node) DropListenConnection(t testing.TB) {
	t.Helper()
	conn := testkit.Must(pgx.Connect(t.Context(), os.Getenv(testkit.PostgresVariable)))
	defer conn.Close(t.Context())
	ended, err := conn.Exec(t.Context(), `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE application_name = $1 AND pid NOT IN (SELECT pid FROM pg_locks WHERE locktype = 'advisory')`, n.application)
	if err != nil || ended.RowsAffected() == 0 {
		t.Fatalf("ended %d listening connections: %v", ended.RowsAffected(), err)
	}
}
