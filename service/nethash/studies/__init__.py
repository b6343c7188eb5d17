"""Studies: each site summarises its own patients, and the summaries are combined."""
