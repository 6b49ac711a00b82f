"""A portfolio's file may list its loans again for each reporting date. Only one date can count."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescorr.data.periods import parse_period, position
from bayescorr.data.readers.dates import is_calendar_period, parse_date
from bayescorr.data.readers.numbers import is_figure
from bayescorr.data.readers.obligor_columns import table_candidates
from bayescorr.data.readers.sheets import Cell, as_text
from bayescorr.data.readers.vocabulary import role_of, words
from bayescorr.data.rows import Rows
from bayescorr.display import counted, listed
from bayescorr.errors import DataError, DataWarning

_REPORTING = (
    r"(as of|reporting|snapshot|observation|obs|ref|reference|cut off) (date|dt)|"
    r"as of|snapshot|month end"
)
_OF_THE_CONTRACT = r"origin|start|open|matur|expir|end date|due|vintage|cohort|birth"
_OF_THE_RATING = r"rating|review"


def _could_be_snapshots(name: Cell, cells: Sequence[Cell], rows: Rows) -> bool:
    """Whether a column of another name than a reporting date's could be one."""
    if len(set(cells)) < 2 or re.search(_OF_THE_CONTRACT, words(name)):
        return False
    if "loan" in rows:
        if len(set(zip(rows["loan"], cells, strict=True))) == len(rows.distinct("loan")):
            return False  # no loan appears under two dates
    elif re.search(_OF_THE_RATING, words(name)):
        return False
    if table_candidates([name])["period"] or role_of(name) in ("quarter", "month"):
        return True
    return all(is_calendar_period(cell) and not _is_plain_number(cell) for cell in set(cells))


def _is_plain_number(cell: Cell) -> bool:
    return is_figure(cell) and bool(re.fullmatch(r"\d+([.,]\d+)?", as_text(cell)))


def _latest(dates: set[Cell]) -> Cell:
    """None if they cannot be put in order, or if that depends on whether the day comes first."""
    labels: dict[Cell, Any] = {cell: parse_period(cell) for cell in dates}
    if all(isinstance(label, int | str) for label in labels.values()):
        return max(dates, key=lambda cell: position(labels[cell]))
    readings: list[dict[Cell, Any]] = [
        {cell: parse_date(cell, dayfirst) for cell in dates} for dayfirst in (True, False)
    ]
    found = {max(days, key=days.__getitem__) for days in readings if all(days.values())}
    return found.pop() if len(found) == 1 else None


def _lists_them_again(rows: Rows, is_latest: np.ndarray) -> bool:
    """Whether the last date holds a whole portfolio, most of which was there before."""
    if "loan" not in rows:
        return False
    now, before = set(rows["loan"][is_latest]), set(rows["loan"][~is_latest])
    return 2 * len(now & before) > len(now) and 5 * len(now) > len(before)


def keep_latest(rows: Rows, columns: dict[Cell, list[Cell]]) -> None:
    """Of the ``rows``, whose other ``columns`` these are. If they may be snapshots, refuse them."""
    reporting = [name for name in columns if re.fullmatch(_REPORTING, words(name))]
    dated = reporting or [n for n, cells in columns.items() if _could_be_snapshots(n, cells, rows)]
    if all(len(set(columns[name])) == 1 for name in dated):
        return
    name, *others = dated
    cells = np.array(columns[name], object)
    count, latest = counted(len(set(cells)), "date"), _latest(set(cells))
    if others or latest is None or not (reporting or _lists_them_again(rows, cells == latest)):
        raise DataError(
            f"{rows.source} has {count} under {listed(map(repr, dated))}. If they are snapshots, "
            "their sum would count each loan several times: keep the rows of one. If they are the "
            "loans' own dates, delete the column, or head it 'start date'."
        )
    rows.notes.append(
        f"{rows.source} has {count} under {name!r}. Only the latest, {as_text(latest)}, was used: "
        f"{(cells == latest).sum():,} of {counted(len(rows), 'row')}."
    )
    warnings.warn(rows.notes[-1], DataWarning, stacklevel=2)
    rows.drop(cells != latest)
