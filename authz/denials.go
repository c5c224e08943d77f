package authz

import (
	"cmp"
	"context"
	"encoding/json"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-authz/postern/internal/lib/errand"
)

const (
	// maxQueuedDenials bounds the size of a write, and the queue but for the denials of audited batches.
	maxQueuedDenials = 1000
	denialInterval   = 100 * time.Millisecond
	denialTimeout    = 5 * time.Second
	maxDenialText    = 1024
)

// WithoutDenialLog stops the client from recording denials in the audit log.
// Use it with a pool on a standby, which could not write them.
func WithoutDenialLog() Option {
	return func(s *shared) { s.denials.disabled = true }
}

// DroppedDenials counts the denials that the audit log lacks, because the queue
// was full, a write failed, or the client was closed.
//
// Denials are queued, and written 100 ms apart. [Client.Close] writes the rest. The queue holds 1,000 from
// single checks and writes, and drops the next, so that no request waits. It holds 10,000 more from batches under
// [Audited]. Such a batch waits for room, and drops its denials if its context ends or a write fails meanwhile.
// A snapshot's answers are logged only through [Client.RecordDenial].
//
// An entry has the permission, the scope and the limit that blocked. Behind a gate, "call" names the route, method
// or opcode, and "write" has the words of a refused write. Where a key's limit refuses a write, the scope is the
// new parent for an insert or a move, the row or the row that it follows for an update, and the one given to
// [Client.RequireChanged] for a write that so changes no row.
func (c *Client) DroppedDenials() uint64 { return c.denials.dropped.Load() }

type denial struct {
	Identity
	Question
	Limit string `json:"limit,omitempty"`
	// Impersonator is the request's value of that name.
	Impersonator string `json:"impersonator,omitempty"`
	// Call is the route, method or opcode, behind a gate.
	Call string `json:"call,omitempty"`
	// Write is what the database said when it refused one.
	Write string    `json:"write,omitempty"`
	At    time.Time `json:"at"`
}

// denialLog writes denials in batches, on a connection of its own so that they
// outlast a rollback. Its goroutine runs only while there is something to write.
type denialLog struct {
	client   *Client
	disabled bool
	dropped  atomic.Uint64
	closing  chan struct{}
	writer   sync.WaitGroup

	mu    sync.Mutex
	queue []denial
	// audited counts those in the queue that came from batches, which have room of their own.
	audited int
	// emptied is closed and replaced each time that the writer takes the queue.
	emptied chan struct{}
	// failures counts the writes that failed.
	failures uint64
	running  bool
	closed   bool
}

func newDenialLog(client *Client) *denialLog {
	return &denialLog{client: client, closing: make(chan struct{}), emptied: make(chan struct{})}
}

// record queues a denial, or drops it if there is no room.
func (l *denialLog) record(ctx context.Context, d denial) {
	if l.disabled {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.queue)-l.audited == maxQueuedDenials {
		l.dropped.Add(1)
		return
	}
	l.add(ctx, d)
}

// recordBatch queues the denials of one audited batch. The largest fits, and one that finds the room
// taken waits for it. It drops them if ctx ends or a write fails meanwhile, so a broken log holds nobody up.
func (l *denialLog) recordBatch(ctx context.Context, denials []denial) {
	if l.disabled || len(denials) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	isFull := func() bool { return l.audited+len(denials) > maxBatch }
	for failures := l.failures; isFull() && !l.closed && l.failures == failures && ctx.Err() == nil; {
		emptied := l.emptied
		l.mu.Unlock()
		select {
		case <-emptied:
		case <-ctx.Done():
		}
		l.mu.Lock()
	}
	if l.closed || isFull() {
		l.dropped.Add(uint64(len(denials)))
		return
	}
	l.audited += len(denials)
	for _, d := range denials {
		l.add(ctx, d)
	}
}

// add gives a denial the call, the time and, unless it has one, the caller. It needs the lock.
func (l *denialLog) add(ctx context.Context, d denial) {
	if d.Principal == "" {
		d.Identity, _ = IdentityFrom(ctx)
	}
	d.Call, _ = errand.Call(ctx)
	d.At, d.Impersonator = time.Now(), cmp.Or(d.Impersonator, requestFrom(ctx).impersonator)
	texts := []*string{&d.Tenant, &d.Principal, &d.Credential, &d.Permission, &d.Scope, &d.Limit, &d.Call, &d.Write}
	for _, text := range texts {
		*text = loggable(*text)
	}
	l.queue = append(l.queue, d)
	if !l.running {
		l.running = true
		l.writer.Go(l.drain)
	}
}

// loggable keeps one caller's long or unstorable text from costing the others their entries.
func loggable(text string) string {
	if len(text) > maxDenialText {
		text = strings.Clone(text[:maxDenialText])
	}
	return strings.ReplaceAll(text, "\x00", "\uFFFD")
}

func (l *denialLog) drain() {
	for {
		select {
		case <-time.After(denialInterval):
		case <-l.closing:
		}
		batch := l.take()
		if batch == nil {
			return
		}
		for len(batch) > 0 {
			size := min(len(batch), maxQueuedDenials)
			if err := l.write(batch[:size]); err != nil {
				l.fail(len(batch), err)
				break
			}
			batch = batch[size:]
		}
	}
}

// fail gives up all that the writer had taken, since each further write could take as long to fail.
func (l *denialLog) fail(count int, err error) {
	l.mu.Lock()
	l.failures++
	l.mu.Unlock()
	l.dropped.Add(uint64(count))
	l.client.logger.Warn("authz: denials were not recorded", "count", count, "error", err)
}

func (l *denialLog) take() []denial {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch := l.queue
	l.queue, l.audited = nil, 0
	close(l.emptied)
	l.emptied = make(chan struct{})
	l.running = batch != nil
	return batch
}

func (l *denialLog) write(batch []denial) error {
	encoded, err := json.Marshal(batch)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), denialTimeout)
	defer cancel()
	return l.client.queries().RecordDenials(ctx, string(encoded))
}

func (l *denialLog) close() {
	l.mu.Lock()
	if !l.closed {
		l.closed = true
		close(l.closing)
	}
	l.mu.Unlock()
	l.writer.Wait()
}
