"""The specification, and one file for each of its choices."""
