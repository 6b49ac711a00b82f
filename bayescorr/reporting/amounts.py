"""Counts and money as text, for the report's reconciliation and for ``bayescorr read``."""

import math


def in_full(figure: float) -> str:
    """A figure that is to be added up, and so is not shortened; blank if it is unknown."""
    return "" if math.isnan(figure) else f"{figure:,.2f}".removesuffix(".00")
