"""A network becomes a hash."""
