"""Fits and averages: their summaries, their diagnostics and their saved file."""
