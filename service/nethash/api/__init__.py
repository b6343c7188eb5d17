"""Thin HTTP routes over the catalog."""
