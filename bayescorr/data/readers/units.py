"""The unit of a rate: from its cell, its header, the caller, or else its size."""

from collections.abc import Sequence

import numpy as np

from bayescorr.data.grades import agency_rank
from bayescorr.data.readers.numbers import own_unit
from bayescorr.data.readers.options import Options
from bayescorr.data.rows import Rows

_SCALES = {"fraction": 1, "percent": 100, "bp": 10_000}
_HIGHEST_MEANS = (0.02, 0.02, 0.02, 0.03, 0.1, 0.25)
"""Above these, the mean default rate of AAA to B is not credible as a fraction."""


def _means(rows: Rows, values: np.ndarray, by: Sequence[str]) -> np.ndarray:
    """For each row that has a value, the mean of those alike in ``by``."""
    given = ~np.isnan(values)
    return rows.totals(values, by)[given] / rows.totals(given, by)[given]


def _too_high_for_fractions(rows: Rows, values: np.ndarray, trusted: bool) -> bool:
    grades = rows["grade"][~np.isnan(values)] if "grade" in rows else np.array([])
    ranks = {grade: agency_rank(grade) for grade in set(grades)}
    # A, B and C alone are as likely to be an in-house scale.
    if all(ranks.values()) and any(len(grade) > 1 for grade in ranks):
        highest = dict(enumerate(_HIGHEST_MEANS))
        limits = {grade: highest.get(rank[0], np.inf) for grade, rank in ranks.items() if rank}
        return bool((_means(rows, values, ["grade"]) > [limits[grade] for grade in grades]).any())
    means = _means(rows, values, rows.dims[1:])
    return not trusted and len(means) > 0 and bool(means.min() > 0.1)


def _infer_unit(rows: Rows, values: np.ndarray, trusted: bool) -> str:
    """The unit of rates that state none, where their size leaves no doubt; the rest are NaN."""
    largest, above_one = np.nanargmax(values), values > 1

    def refuse(doubt: str) -> None:
        remedy = "Pass unit='percent', unit='fraction' or unit='bp'."
        if not (values % 1 > 0).any() and above_one.any():
            remedy = (
                "For counts, head the columns as in 'BB obligors' and 'BB defaults', or name them "
                "with obligors= and defaults=. Only if they are rates, pass unit='bp' or "
                "unit='percent'."
            )
        rows.refuse(
            np.arange(len(rows)) == largest,
            f"the largest rate is {values[largest]:g}, with no unit. {doubt} {remedy}",
        )

    if not above_one.any():
        if _too_high_for_fractions(rows, values, trusted):
            refuse("Every rate is at most 1, but as fractions they would be implausibly high.")
        return "fraction"
    if values[largest] > 100:
        refuse("That is too high for percent: these may be basis points, or counts.")
    if not (values % 1 > 0).any():
        refuse("All are whole numbers: they may be counts of defaults, which need obligors too.")
    few = above_one.sum() < max(2, 0.05 * (values > 0).sum())
    if few and not _too_high_for_fractions(rows, np.where(above_one, np.nan, values), False):
        refuse("Nearly all the others would do as fractions, so it may be a slip.")
    return "percent"


def as_fractions(rows: Rows, values: np.ndarray, options: Options, trusted: bool) -> np.ndarray:
    """Rates as fractions. ``rows`` holds their raw cells, and in ``unit`` what the headers say."""
    own = [own_unit(cell) for cell in rows["default_rate"]]
    units = [unit or options.unit or stated for unit, stated in zip(own, rows["unit"], strict=True)]
    unstated = np.where([unit is None for unit in units], values, np.nan)
    bare = np.abs(unstated) > 0
    if any(own):
        rows.refuse(bare, "this rate has no unit while others do. Pass unit= for such cells.")
    if bare.any():
        inferred = _infer_unit(rows, unstated, trusted)
        units = [unit or inferred for unit in units]
    said = {"fraction": "fractions", "percent": "percent", "bp": "basis points"}
    used = " and ".join(said[unit] for unit in dict.fromkeys(units) if unit) or "fractions"
    rows.notes.append(f"Rates were read as {used}{', judging by their size' * bool(bare.any())}.")
    return values / [_SCALES[unit or "fraction"] for unit in units]
