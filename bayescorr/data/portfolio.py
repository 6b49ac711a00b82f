"""A file of figures by grade or segment: assigned PDs, exposures, LGDs, maturities, obligors."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.doubts import Doubt, warn_of
from bayescorr.data.loans import Axes, Loans, columns_of
from bayescorr.data.readers.obligor_columns import identifiers
from bayescorr.data.readers.sheets import as_text, clean
from bayescorr.data.readers.vocabulary import words
from bayescorr.display import counted, listed
from bayescorr.errors import DataError


def is_table(value: Any, quantity: str, axes: Axes) -> bool:
    """A path, or a DataFrame with a column for the quantity; not one of numbers by label."""
    if not isinstance(value, pd.DataFrame):
        return isinstance(value, str | os.PathLike)
    labels = {label for each in axes.values() for label in each}
    return bool(columns_of([name for name in value.columns if str(name) not in labels], quantity))


def _require_labels(loans: Loans, quantity: str) -> None:
    if lacking := [
        d for d, labels in loans.axes.items() if d not in loans.labels and len(labels) > 1
    ]:
        raise DataError(f"{loans.source} needs a column {lacking[0]!r}, to place each {quantity}.")


def _doubt_currencies(loans: Loans) -> list[Doubt]:
    """Unless the header of the exposures names the one that they are in."""
    doubts = []
    for role, column in loans.texts.items():
        if re.fullmatch("currency( code)?|ccy", words(clean(loans.table.names[role]))):
            currencies = [as_text(value) for value in column.used.values() if value]
            header = words(clean(loans.table.names["exposure"])).split()
            if len(currencies) > 1 and not {name.casefold() for name in currencies} & set(header):
                doubts.append(
                    Doubt(
                        f"Exposures were added up, though the rows are in {listed(currencies)}. "
                        f"Convert them to one currency, and head them as in 'EAD {currencies[0]}'."
                    )
                )
    return doubts


def _doubt_repeated_loans(loans: Loans) -> list[Doubt]:
    """A tape may list each loan once for each scenario, or have been pasted twice."""
    codes = loans.codes("loan")
    if codes is None or "loan" not in identifiers([name := clean(loans.table.names["loan"])]):
        return []
    if not (again := np.maximum(np.bincount(codes[codes >= 0]) - 1, 0).sum()):
        return []
    return [
        Doubt(
            f"Exposures were added up, though {name!r} repeats an earlier one in "
            f"{counted(again, 'row')}. Unless those are parts of one loan, keep one row for each."
        )
    ]


@dataclass(frozen=True, eq=False)
class Exposures:
    """A portfolio row by row."""

    bucket: np.ndarray
    """Each row's, counted along the grades of one segment after another."""
    amount: np.ndarray
    lgd: np.ndarray | None = None
    obligors: np.ndarray | None = None
    """How many share each row, where the source says."""
    obligor: np.ndarray | None = None
    """Where the source names them: the same number for all the rows of one obligor and bucket."""
    are_subtotals: bool = False
    """Whether no two rows have the same segment and grade."""
    notes: Sequence[str] = ()
    """On the rows that were left out, and the column that names the obligors."""
    maturity: np.ndarray | None = None
    sales: np.ndarray | None = None
    offers: Sequence[str] = ()
    """Every quantity that the table has a column for."""


def read_exposures(source: Any, axes: Axes, also: Sequence[str]) -> Exposures:
    """``also`` names the other columns to keep, of ``lgd``, ``maturity`` and ``sales``."""
    loans = Loans(source, "exposure", axes, ["obligors", *also])
    _require_labels(loans, "exposure")
    bucket = np.zeros(len(loans), int)
    for dim, labels in axes.items():
        bucket = bucket * len(labels) + loans.labels.get(dim, 0)
    notes, obligor = [*loans.notes, *_doubt_currencies(loans), *_doubt_repeated_loans(loans)], None
    if (named := loans.codes("obligor")) is not None:
        own = loans.groups("obligor", *axes)
        obligor = np.where(named < 0, len(loans) + np.arange(len(loans)), own)
        notes.append(f"Obligors are told apart by {clean(loans.table.names['obligor'])!r}.")
    lgd, obligors, maturity, sales = (
        loans.numbers(name) if name in loans.figures else None
        for name in ("lgd", "obligors", "maturity", "sales")
    )
    are_distinct = loans.groups("segment", "grade").max() + 1 == len(loans)
    amount = loans.numbers("exposure")
    warn_of(notes, loans.source)
    return Exposures(
        bucket, amount, lgd, obligors, obligor, are_distinct, notes, maturity, sales, loans.offers
    )


def read_figures(source: Any, quantity: str, axes: Axes, ceiling: np.ndarray | None = None) -> Any:
    """One column by label, as a model's arguments take it.

    Rows may share a label, as loans do. Then obligors are summed, PDs must agree,
    and the other figures are averaged by exposure. Rates without a unit that mostly lie above
    their ``ceiling``, over ``axes``, are refused, since they may be in percent.
    """
    loans = Loans(source, quantity, axes)
    values, dims = loans.numbers(quantity), list(loans.labels)
    group = loans.groups(*dims)
    firsts = np.unique(group, return_index=True)[1]
    if quantity == "obligors":
        _require_labels(loans, quantity)
        values = np.bincount(group, values)[group]
    elif (
        quantity != "pd" and "exposure" in loans.figures and (values != values[firsts][group]).any()
    ):
        weights = loans.numbers("exposure") + 1e-300
        values = (np.bincount(group, values * weights) / np.bincount(group, weights))[group]
    loans.refuse(
        values != values[firsts][group],
        lambda row: (
            f"the {quantity} differs from that of {loans.table.row(firsts[group[row]])}. Give one "
            f"for each {' and '.join(dims) or 'file'}."
        ),
    )
    if ceiling is not None and not loans.has_units:
        highest = ceiling.max(axis=tuple(i for i, dim in enumerate(axes) if dim not in dims))
        if (above := values > highest[tuple(loans.labels.values())]).mean() > 0.5:
            loans.refuse(
                above,
                f"the {quantity} is so far above the history that it may be in percent. Head the "
                f"column '{quantity} (%)' or '{quantity} (fraction)'.",
            )
    warn_of(loans.notes, loans.source)
    if not dims:
        return float(values[0])
    figures: dict[str, Any] = {}
    for row in firsts:
        labels = [axes[dim][loans.labels[dim][row]] for dim in dims]
        inner = figures if len(dims) == 1 else figures.setdefault(labels[0], {})
        inner[labels[-1]] = float(values[row])
    return {dims[0]: figures}
