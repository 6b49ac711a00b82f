"""Figures, the HTML report, and tables for spreadsheets."""
