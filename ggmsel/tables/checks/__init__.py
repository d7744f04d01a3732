"""Statistical checks: what no graph can be fitted to, and what deserves a warning."""
