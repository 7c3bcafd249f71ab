package store

import "sync"

// Fresh lets concurrent callers share one database query. Unlike with singleflight, a caller
// never joins a query that is already running, so its result is never older than its call.
type Fresh[T any] struct {
	// Query runs the query. Calls never overlap.
	Query func() (T, error)

	running sync.Mutex
	mu      sync.Mutex
	next    func() (T, error) // the query that new callers join; it has not started yet
}

// Get waits for the running query, if there is one, and returns the result of the next.
func (f *Fresh[T]) Get() (T, error) {
	f.mu.Lock()
	if f.next == nil {
		f.next = sync.OnceValues(f.query)
	}
	query := f.next
	f.mu.Unlock()
	return query()
}

func (f *Fresh[T]) query() (T, error) {
	f.running.Lock()
	defer f.running.Unlock()
	f.mu.Lock()
	f.next = nil
	f.mu.Unlock()
	return f.Query()
}
