"""Compiled kernels and closed forms over plain arrays. Nothing here imports PyMC."""
