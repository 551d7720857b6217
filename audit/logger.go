package audit

import (
	"context"
	"log/slog"
)

// NewLogger returns a sink that logs each record at level Info. Records are
// written whatever the handler's minimum level, so that raising a service's level
// does not turn off its audit, and a handler's error is the sink's error.
func NewLogger(logger *slog.Logger) Sink {
	return SinkFunc(func(ctx context.Context, records []Record) error {
		var entry logEntry
		fields := formatter{out: &entry, questions: newQuestionIndex(records)}
		for i := range records {
			entry.Record = slog.NewRecord(records[i].Time, slog.LevelInfo, message, 0)
			fields.write(&records[i])
			if err := logger.Handler().Handle(ctx, entry.Record); err != nil {
				return err
			}
		}
		return nil
	})
}

// logEntry gathers fields as attributes.
type logEntry struct{ slog.Record }

func (e *logEntry) write(field slog.Attr) { e.AddAttrs(field) }

func (e *logEntry) writeText(key, value string) { e.write(slog.String(key, value)) }

func (e *logEntry) writeList(key string, values []string) { e.write(slog.Any(key, values)) }

func (e *logEntry) writeDimensions(key string, dimensions []dimension) {
	byKey := make(map[string]string, len(dimensions))
	for _, dimension := range dimensions {
		byKey[dimension.key] = dimension.value
	}
	e.write(slog.Any(key, byKey))
}
