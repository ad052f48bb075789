package etcd

import (
	"context"
	"log/slog"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// zapTo sends etcd's log to the daemon's. Its warnings are routine, and go to the debug level.
func zapTo(log *slog.Logger) *zap.Logger { return zap.New(bridge{log.With("from", "etcd")}) }

type bridge struct{ log *slog.Logger }

func levelOf(l zapcore.Level) slog.Level {
	switch {
	case l > zapcore.ErrorLevel:
		return slog.LevelError
	case l == zapcore.ErrorLevel:
		return slog.LevelWarn
	}
	return slog.LevelDebug
}

func (b bridge) Enabled(l zapcore.Level) bool {
	return l > zapcore.DebugLevel && b.log.Enabled(context.Background(), levelOf(l))
}

func (b bridge) Check(e zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	// A new member says this until its first write, and then succeeds.
	if b.Enabled(e.Level) && e.Message != "failed to update storage version" {
		return checked.AddCore(e, b)
	}
	return checked
}

func (b bridge) Write(e zapcore.Entry, fields []zapcore.Field) error {
	b.log.Log(context.Background(), levelOf(e.Level), e.Message, attrs(fields)...)
	return nil
}

func (b bridge) With(fields []zapcore.Field) zapcore.Core {
	return bridge{b.log.With(attrs(fields)...)}
}
func (bridge) Sync() error { return nil }

func attrs(fields []zapcore.Field) (pairs []any) {
	values := zapcore.NewMapObjectEncoder()
	for _, f := range fields {
		f.AddTo(values)
		pairs = append(pairs, f.Key, values.Fields[f.Key])
	}
	return pairs
}
