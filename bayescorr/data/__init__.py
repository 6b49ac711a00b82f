"""Panels, the readers that make them, and the bundled datasets. No PyMC here."""
