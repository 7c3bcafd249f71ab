package store

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
)

// maxBatch bounds both the queue and one transaction.
const maxBatch = 2048

// ErrClosed is returned by writes after Close.
var ErrClosed = errors.New("the database is closed")

// errRetryIsolated asks for a batch to be rolled back and run again with a savepoint for each
// job.
var errRetryIsolated = errors.New("a write failed after changing data")

// errIgnoredFailure fails a write that returned nil although one of its statements aborted the
// transaction.
var errIgnoredFailure = errors.New("a statement of the write failed")

// isolation says whether each job of a batch has a savepoint.
type isolation bool

const noSavepoints, withSavepoints isolation = false, true

// transactor runs transactions in one database's way, and ensures that only one writer in any
// process has one open at a time.
type transactor interface {
	begin(*session, isolation) error
	// canCommit is false after an error that has ended or aborted the transaction.
	canCommit(*session) bool
	// commit may return errRetryIsolated for a batch without savepoints.
	commit(*session, []*job, isolation) error
	rollback(*session)
}

// job is one call of Write that is queued or running.
type job struct {
	ctx   context.Context
	write WriteFunc
	tx    Tx
	err   error
	done  chan struct{}
}

// writer does group commit: it runs all waiting writes in one transaction, with one sync. It
// needs no timer, because the next batch gathers while the last one syncs.
type writer struct {
	session    *session
	transactor transactor
	queue      chan *job
	stopped    chan struct{}

	queueMu sync.RWMutex // held to send on queue, and to close it
	closed  bool

	beforeCommitMu sync.Mutex
	beforeCommit   []WriteFunc // added by BeforeEveryCommit

	commits, failed, writes atomic.Int64
}

// newWriter returns a writer whose run method must be started before stop is called.
func newWriter(s *session, transactor transactor) *writer {
	return &writer{session: s, transactor: transactor, queue: make(chan *job, maxBatch), stopped: make(chan struct{})}
}

func (w *writer) submit(ctx context.Context, write WriteFunc) error {
	j := &job{ctx: ctx, write: write, done: make(chan struct{})}
	if err := w.enqueue(j); err != nil {
		return err
	}
	<-j.done
	return j.err
}

// enqueue gives up when the job's context ends only if the queue is full.
func (w *writer) enqueue(j *job) error {
	w.queueMu.RLock()
	defer w.queueMu.RUnlock()
	if w.closed {
		return ErrClosed
	}
	select {
	case w.queue <- j:
		return nil
	default:
	}
	select {
	case w.queue <- j:
		return nil
	case <-j.ctx.Done():
		return context.Cause(j.ctx)
	}
}

func (w *writer) addBeforeCommit(write WriteFunc) {
	w.beforeCommitMu.Lock()
	defer w.beforeCommitMu.Unlock()
	w.beforeCommit = append(w.beforeCommit, write)
}

func (w *writer) stop() error {
	w.queueMu.Lock()
	alreadyClosed := w.closed
	w.closed = true
	w.queueMu.Unlock()
	if alreadyClosed {
		return nil
	}
	close(w.queue)
	<-w.stopped
	return w.session.close()
}

func (w *writer) run() {
	defer close(w.stopped)
	var batch []*job
	for first := range w.queue {
		batch = append(batch[:0], first)
		for len(batch) < maxBatch && len(w.queue) > 0 {
			batch = append(batch, <-w.queue)
		}
		w.commit(batch)
		clear(batch)
	}
}

// commit first tries the batch without savepoints, because a savepoint copies every page that
// it protects and flushes the search index.
func (w *writer) commit(batch []*job) {
	after, err := w.transact(batch, noSavepoints)
	if errors.Is(err, errRetryIsolated) {
		after, err = w.transact(batch, withSavepoints)
	}
	w.count(batch, err)
	for _, f := range after {
		f()
	}
	for _, j := range batch {
		if err != nil {
			j.err = fmt.Errorf("commit: %w", err)
		}
		j.err = classifyError(j.err)
		close(j.done)
	}
}

// transact runs the batch in one transaction, and returns its AfterCommit functions.
func (w *writer) transact(batch []*job, mode isolation) (after []func(), err error) {
	if err := w.transactor.begin(w.session, mode); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			w.transactor.rollback(w.session)
			after = nil
		}
	}()
	run := w.runWithoutSavepoint
	if mode == withSavepoints {
		run = w.runWithSavepoint
	}
	for _, j := range batch {
		if err := run(j); err != nil {
			return nil, err
		}
		if j.err == nil {
			after = append(after, j.tx.after...)
		}
	}
	if slices.ContainsFunc(batch, func(j *job) bool { return j.err == nil && j.tx.changed }) {
		hooks := &job{ctx: context.Background(), write: w.runBeforeCommit}
		if w.call(hooks); hooks.err != nil {
			return nil, hooks.err
		}
		after = append(after, hooks.tx.after...)
	}
	return after, w.transactor.commit(w.session, batch, mode)
}

func (w *writer) runWithoutSavepoint(j *job) error {
	// A failed read can end the transaction too, as when the disk is full.
	if w.call(j); j.err != nil && (j.tx.changed || !w.transactor.canCommit(w.session)) {
		return errRetryIsolated
	}
	return nil
}

func (w *writer) runWithSavepoint(j *job) error {
	if err := w.session.run(`SAVEPOINT job`); err != nil {
		return err
	}
	if w.call(j); j.err == nil && !w.transactor.canCommit(w.session) {
		j.err = errIgnoredFailure
	}
	if j.err != nil {
		if err := w.session.run(`ROLLBACK TO job`); err != nil {
			if errors.Is(j.err, errIgnoredFailure) {
				return err
			}
			return errorForBatch(j.err)
		}
	}
	return w.session.run(`RELEASE job`)
}

func (w *writer) runBeforeCommit(ctx context.Context, tx *Tx) error {
	w.beforeCommitMu.Lock()
	beforeCommit := w.beforeCommit
	w.beforeCommitMu.Unlock()
	for _, write := range beforeCommit {
		if err := write(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// call runs a job. It turns a panic into that job's error, so that the writer keeps serving
// the others.
func (w *writer) call(j *job) {
	defer func() {
		if cause := recover(); cause != nil {
			j.err = fmt.Errorf("panic in a write: %v\n%s", cause, debug.Stack())
		}
	}()
	_, shared := w.transactor.(*cluster)
	j.tx = Tx{session: w.session, shared: shared}
	j.err = j.write(context.WithValue(j.ctx, txKey{}, &j.tx), &j.tx)
}
