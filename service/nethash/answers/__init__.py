"""Entries in memory and a request become an answer and its sentence."""
