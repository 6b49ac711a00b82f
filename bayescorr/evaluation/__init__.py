"""Predictive scores, comparison, checks and hypotheses."""
