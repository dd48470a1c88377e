// Package slow logs the commands that took long, at a bounded rate.
package slow

import (
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

// linesPerSecond bounds the log. One held lock can make thousands of commands slow at once.
const linesPerSecond = 10

// Log is shared by the doors. A nil one finds nothing slow.
type Log struct {
	threshold time.Duration
	log       hclog.Logger

	mu sync.Mutex
	// written counts the lines from second on, and skipped the commands since the last line.
	second           time.Time
	written, skipped int
}

// New returns a log of what takes longer than threshold, or nil if that is zero.
func New(threshold time.Duration, log hclog.Logger) *Log {
	if threshold == 0 {
		return nil
	}
	return &Log{threshold: threshold, log: log}
}

// Exceeds reports whether a command that took so long is one to Note.
func (l *Log) Exceeds(took time.Duration) bool { return l != nil && took > l.threshold }

// Note logs a slow command. It is told no key and no value, so it cannot leak one.
func (l *Log) Note(command, bucket, peer string, took time.Duration) {
	skipped, allowed := l.admit(time.Now())
	if !allowed {
		return
	}
	fields := []any{"command", command, "bucket", bucket, "duration_ms", took.Milliseconds(), "peer", peer}
	if skipped > 0 {
		fields = append(fields, "skipped", skipped)
	}
	l.log.Warn("slow operation", fields...)
}

func (l *Log) admit(now time.Time) (skipped int, allowed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.Sub(l.second) >= time.Second {
		l.second, l.written = now, 0
	}
	if l.written == linesPerSecond {
		l.skipped++
		return 0, false
	}
	skipped, l.skipped, l.written = l.skipped, 0, l.written+1
	return skipped, true
}
