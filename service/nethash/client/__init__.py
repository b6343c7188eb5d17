"""Calls a running service over HTTP."""
