"""Hashes become answers. No I/O."""
