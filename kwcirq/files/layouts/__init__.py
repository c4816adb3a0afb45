"""One small reader for each layout but the table."""
