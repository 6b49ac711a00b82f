"""The model as PyMC random variables, which can be drawn from, intervened on and graphed."""
