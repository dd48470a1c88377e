package actorkit

import (
	"context"
	"log/slog"

	"github.com/hashicorp/go-hclog"
)

// logHandler passes protoactor-go's lines to hclog. Its attributes are left
// out, because they can hold whole messages, with users' values in them; the
// mailbox logs what matters about a failure.
type logHandler struct {
	log hclog.Logger
}

func (h logHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn || h.log.IsDebug()
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	if r.Level >= slog.LevelWarn {
		h.log.Warn(r.Message)
	} else {
		h.log.Debug(r.Message)
	}
	return nil
}

func (h logHandler) WithAttrs([]slog.Attr) slog.Handler { return h }
func (h logHandler) WithGroup(string) slog.Handler      { return h }
