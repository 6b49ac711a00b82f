"""Choosing among models: scores, checks, comparison, averaging and the search."""
