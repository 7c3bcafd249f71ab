package certs

import (
	"context"
	"log/slog"
	"slices"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// zapTo forwards certmagic's log to log. It drops debug records, which hold whole exchanges
// with the certificate authority.
func zapTo(log *slog.Logger) *zap.Logger {
	return zap.New(slogCore{LevelEnabler: zapcore.InfoLevel, log: log.With("part", "acme")})
}

type slogCore struct {
	zapcore.LevelEnabler
	log    *slog.Logger
	fields []zapcore.Field
}

func (c slogCore) With(fields []zapcore.Field) zapcore.Core {
	c.fields = slices.Concat(c.fields, fields)
	return c
}

func (c slogCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c slogCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	values := zapcore.NewMapObjectEncoder()
	var attrs []slog.Attr
	for _, field := range slices.Concat(c.fields, fields) {
		field.AddTo(values)
		attrs = append(attrs, slog.Any(field.Key, values.Fields[field.Key]))
	}
	// zap and slog both number info as zero, but slog's levels are four apart.
	c.log.LogAttrs(context.Background(), min(slog.Level(entry.Level)*4, slog.LevelError), entry.Message, attrs...)
	return nil
}

func (slogCore) Sync() error { return nil }
