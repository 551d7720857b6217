package audit

import (
	"context"
	"log/slog"
)

// NewLogger returns a sink that logs each record at level Info. Records are
// written whatever the handler's minimum level, so that quietening a service
// does not switch off its audit, and a handler's error is the sink's error.
func NewLogger(logger *slog.Logger) Sink {
	return SinkFunc(func(ctx context.Context, records []Record) error {
		var layout layout
		for i := range records {
			entry := slog.NewRecord(records[i].Time, slog.LevelInfo, message, 0)
			for _, field := range layout.of(&records[i]) {
				if dimensions, ok := field.Value.Any().(*dimensionList); ok {
					field.Value = slog.AnyValue(dimensions.asMap())
				}
				entry.AddAttrs(field)
			}
			if err := logger.Handler().Handle(ctx, entry); err != nil {
				return err
			}
		}
		return nil
	})
}
