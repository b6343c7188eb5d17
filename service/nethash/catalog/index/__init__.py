"""Each collection's entries in memory, kept current."""
