package authz

import (
	"context"
	"encoding/json"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-authz/postern/internal/lib/errand"
)

const (
	// maxQueuedDenials bounds both memory and the size of a write.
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

// DroppedDenials counts the denials that the audit log lacks, because more than
// 1,000 were waiting, a write failed, or the client was closed.
func (c *Client) DroppedDenials() uint64 { return c.denials.dropped.Load() }

type denial struct {
	Identity
	Question
	Limit string `json:"limit,omitempty"`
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

	mu      sync.Mutex
	queue   []denial
	running bool
	closed  bool
}

func newDenialLog(client *Client) *denialLog {
	return &denialLog{client: client, closing: make(chan struct{})}
}

// record adds the caller, the call and the time to a denial, and queues it.
func (l *denialLog) record(ctx context.Context, d denial) {
	if l.disabled {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.queue) == maxQueuedDenials {
		l.dropped.Add(1)
		return
	}
	d.Identity, _ = IdentityFrom(ctx)
	d.Call, _ = errand.Call(ctx)
	d.At = time.Now()
	for _, text := range []*string{&d.Tenant, &d.Principal, &d.Credential, &d.Permission, &d.Scope, &d.Call, &d.Write} {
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
		if err := l.write(batch); err != nil {
			l.dropped.Add(uint64(len(batch)))
			l.client.logger.Warn("authz: denials were not recorded", "count", len(batch), "error", err)
		}
	}
}

func (l *denialLog) take() []denial {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch := l.queue
	l.queue = nil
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
