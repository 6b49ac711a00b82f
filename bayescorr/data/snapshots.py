"""A portfolio's file may list its loans again for each reporting date. Only one date can count."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescorr.data.doubts import Assumption
from bayescorr.data.periods import parse_period, position
from bayescorr.data.readers.dates import is_calendar_period, parse_date
from bayescorr.data.readers.obligor_columns import table_candidates
from bayescorr.data.readers.sheets import Cell, as_text
from bayescorr.data.readers.vocabulary import role_of, words
from bayescorr.display import counted, listed
from bayescorr.errors import DataError

_REPORTING = (
    r"(as of|reporting|snapshot|observation|obs|ref|reference|cut off) (date|dt)|"
    r"as of|snapshot|month end"
)
_OF_THE_CONTRACT = r"origin|start|open|matur|expir|end date|due|vintage|cohort|birth"
_OF_THE_RATING = r"rating|review"


class Coded(NamedTuple):
    """A column as codes into its distinct values, with -1 for a blank."""

    codes: np.ndarray
    values: Sequence[Any]

    @property
    def used(self) -> dict[int, Cell]:
        present = np.flatnonzero(np.bincount(self.codes + 1)) - 1
        return {code: None if code < 0 else self.values[code] for code in present.tolist()}


def is_named_as_a_date(name: Cell) -> bool:
    is_reporting = re.fullmatch(_REPORTING, words(name))
    return bool(
        is_reporting or table_candidates([name])["period"] or role_of(name) in ("quarter", "month")
    )


def _is_written_as_a_date(cell: Cell) -> bool:
    return is_calendar_period(cell) and not re.fullmatch(r"\d+([.,]\d+)?", as_text(cell))


def _could_be_snapshots(name: Cell, column: Coded, loans: np.ndarray | None) -> bool:
    """Whether a column of another name than a reporting date's could be one."""
    if re.search(_OF_THE_CONTRACT, words(name)) or not np.ptp(column.codes):
        return False
    if not (is_named_as_a_date(name) or all(map(_is_written_as_a_date, column.used.values()))):
        return False
    if loans is None:
        return not re.search(_OF_THE_RATING, words(name))
    one_date = np.zeros(loans.max() + 2, column.codes.dtype)
    one_date[loans] = column.codes
    return bool((one_date[loans] != column.codes).any())  # some loan appears under two


def _latest(dates: Mapping[int, Cell]) -> int | None:
    """None if they cannot be put in order, or if that depends on whether the day comes first."""
    labels: dict[int, Any] = {code: parse_period(cell) for code, cell in dates.items()}
    if all(isinstance(label, int | str) for label in labels.values()):
        return max(dates, key=lambda code: position(labels[code]))
    readings: list[dict[int, Any]] = [
        {code: parse_date(cell, dayfirst) for code, cell in dates.items()}
        for dayfirst in (True, False)
    ]
    found = {max(days, key=days.__getitem__) for days in readings if all(days.values())}
    return found.pop() if len(found) == 1 else None


def _lists_them_again(loans: np.ndarray | None, is_latest: np.ndarray) -> bool:
    """Whether the last date holds a whole portfolio, most of which was there before."""
    if loans is None:
        return False
    now, before = (
        np.bincount(loans[rows] + 1, minlength=loans.max() + 2) > 0
        for rows in (is_latest, ~is_latest)
    )
    return bool(2 * (now & before).sum() > now.sum() and 5 * now.sum() > before.sum())


def latest_snapshot(
    columns: Mapping[Cell, Coded], loans: np.ndarray | None, source: str
) -> tuple[np.ndarray, Assumption] | None:
    """Its rows and a note; None if all are of one date. If that is unclear, they are refused."""
    reporting = [name for name in columns if re.fullmatch(_REPORTING, words(name))]
    dated = reporting or [
        n for n, column in columns.items() if _could_be_snapshots(n, column, loans)
    ]
    if not any(np.ptp(columns[name].codes) for name in dated):
        return None
    name, *others = dated
    dates = columns[name].used
    count, latest = counted(len(dates), "date"), _latest(dates)
    is_latest = columns[name].codes == latest
    if others or latest is None or not (reporting or _lists_them_again(loans, is_latest)):
        raise DataError(
            f"{source} has {count} under {listed(map(repr, dated))}. If they are snapshots, "
            "their sum would count each loan several times: keep the rows of one. If they are the "
            "loans' own dates, delete the column, or head it 'start date'."
        )
    shown = as_text(dates[latest]).removesuffix(" 00:00:00")
    return is_latest, Assumption(
        f"There are {count} under {name!r}. Only the latest, {shown}, was used: "
        f"{is_latest.sum():,} of {counted(len(is_latest), 'row')}."
    )
