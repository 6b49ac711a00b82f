"""The outcome given the factors, and the forms in which those are integrated out."""
