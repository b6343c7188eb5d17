"""Callers of a running service."""
