"""What a finished run says: summaries, diagnostics, export and storage."""
