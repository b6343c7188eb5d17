"""A file or an object becomes a prepared network."""
