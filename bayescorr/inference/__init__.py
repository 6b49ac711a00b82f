"""Sampling, geometry, maximum likelihood, and the fit with its file format."""
