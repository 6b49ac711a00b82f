"""Rating histories of individual obligors, from a file or a DataFrame, as arrays of codes."""

import contextlib
import re
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bayescorr.data.doubts import Assumption, Unsettled, each_of
from bayescorr.data.long_tables import LongTable, encode_all, load_table
from bayescorr.data.periods import form_of, parse_period, position
from bayescorr.data.readers import obligor_columns
from bayescorr.data.readers.dates import is_date, read_dates
from bayescorr.data.readers.sheets import as_text, clean
from bayescorr.data.readers.vocabulary import words
from bayescorr.display import choose_from, counted, listed
from bayescorr.errors import DataError

LAPSED = "(lapsed)"
"""The rating of a record that ends another: a withdrawal."""
IN_DEFAULT = "(in default)"
"""The rating of a record that a column marks as being in default."""
_ISO_DATE = re.compile(r"[12][0-9]{3}-[0-9]{2}-[0-9]{2}")
_NEEDED = ("obligor", "date", "rating")


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each record, in the order of the source."""

    source: str
    obligor: np.ndarray
    day: np.ndarray
    """Days since 1970; or if the times are ``numbered``, those numbers."""
    rating: np.ndarray
    ratings: list[str]
    segment: np.ndarray
    segments: list[str]
    notes: list[str]
    numbered: bool = False
    columns: dict[str, str] = field(default_factory=dict)
    """The name of each role's column."""
    flagged: np.ndarray | None = None
    """Which records a default flag marks, if there is one."""

    @property
    def flag(self) -> str:
        return self.columns["defaults"]


def _header(
    given: dict[str, str | None], rows: list[list[Any]], source: str
) -> tuple[int, dict[str, Any]]:
    for number, names in enumerate(rows[:50]):
        candidates = obligor_columns.history_candidates(names)
        plain = {words(clean(n)) for n in names}
        if all(
            candidates[r] if given.get(r) is None else words(given[r]) in plain for r in _NEEDED
        ):
            candidates["defaults"] = obligor_columns.default_flags(names)
            candidates["status"] = obligor_columns.status_flags(names)
            if obligor_columns.status_flags([given.get("defaults")]):
                given = given | {"defaults": None, "status": given["defaults"]}
            roles = obligor_columns.choose(names, given, candidates, source)
            if roles.keys() >= set(_NEEDED):
                return number, roles
    widest: list[Any] = max(rows[:50], key=len, default=[])
    seen = listed(map(repr, widest), 12) or "nothing"
    raise DataError(
        f"{source} needs columns for the obligor, the date and the rating, but has {seen}. Name "
        "them with obligor=, date= and rating=."
    )


def _days(records: LongTable, cells: Any, codes: np.ndarray, dayfirst: bool | None) -> np.ndarray:
    """Of each distinct cell."""
    if all(isinstance(cell, str) and _ISO_DATE.fullmatch(cell) for cell in cells):
        with contextlib.suppress(ValueError):  # the loop below finds an impossible date's row
            return np.array(list(cells), "datetime64[D]").astype(np.int32)
    dated = []
    for code, cell in enumerate(cells):
        label = parse_period(cell)
        if isinstance(label, int | str) and form_of(label) != "number":
            year, month = divmod(position(label), 12)
            cell = f"{year}-{month + 1}-1"
        if not is_date(cell):
            place = records.place(int(np.argmax(codes == code)))
            raise DataError(f"{place}: {as_text(cell)!r} is not a date.")
        dated.append(cell)
    dates = read_dates(dated, dayfirst, records.source)
    return np.array([dates[cell] for cell in dated], "datetime64[D]").astype(np.int32)


def _numbers(cells: Any) -> np.ndarray | None:
    """The cells as whole numbers, if they count periods and are no years or serial dates."""
    labels = [parse_period(cell) for cell in cells[:2000]]
    are_numbers = all(isinstance(label, int) and label < 1800 for label in labels)
    return np.array(labels, np.int32) if are_numbers and len(labels) == len(cells) else None


def _settle_blanks(
    records: LongTable, codes: dict[str, np.ndarray], blank: str | None
) -> tuple[np.ndarray, list[str]]:
    """The rows to keep, and a note. A blank rating that means withdrawal keeps its code of -1."""
    if blank not in (None, "missing", "withdrawn"):
        raise DataError(
            f"blank={blank!r} is not offered. {choose_from(blank, ('missing', 'withdrawn'))}"
        )
    kept, notes = np.logical_or.reduce([column >= 0 for column in codes.values()]), []
    for role, column in codes.items():
        if role in ("valid_to", "defaults", "status") or not (empty := kept & (column < 0)).any():
            continue
        rows = counted(empty.sum(), "row")
        if role != "rating" or blank is None:
            problem = f"{records.place(int(empty.argmax()))}: the {role} is blank ({rows} in all)."
            if role != "rating":
                raise DataError(f"{problem} Fill it in, or drop those rows.")
            raise Unsettled(
                f"{problem} Such a row can be skipped as missing, or be a withdrawal.",
                each_of("blank", ["missing", "withdrawn"]),
            )
        kept &= ~empty | (blank == "withdrawn")
        notes.append(f"Blank ratings, in {rows}, were taken as {blank}.")
    if not kept.any():
        raise DataError(f"{records.source} has no records.")
    return kept, notes


def _flags(name: str, codes: np.ndarray, values: Any, notes: list[str]) -> np.ndarray:
    """Each record's default flag, as 0 or 1. A column that holds no flags marks none."""
    flags = np.array([obligor_columns.flag_of(as_text(value)) for value in values[:100]] + [0])
    if flags.min() < 0 or len(values) > 100:
        notes.append(
            Assumption(
                f"{name!r} was not used, since it holds more than 0 and 1, or yes and no. If it "
                "marks defaults that the ratings do not, write it so."
            )
        )
        return np.zeros(len(codes), np.int8)
    # The last snapshot's flags are often blank, since its outcome is still to come.
    notes += [
        f"A blank {name!r}, in {counted(int((codes < 0).sum()), 'row')}, marks no default."
    ] * bool((codes < 0).any())
    return flags.astype(np.int8)[codes]


def _lapses(obligor: np.ndarray, day: np.ndarray, until: np.ndarray) -> np.ndarray:
    """The records that expire, within the history, before the obligor's next one begins."""
    order = np.lexsort((day, obligor))
    following = np.where(
        np.roll(obligor[order], -1) == obligor[order], np.roll(day[order], -1), day.max() + 1
    )
    following[-1] = day.max() + 1
    return order[until[order].astype(np.int64) + 1 < following]


def load_history(
    source: Any,
    given: dict[str, str | None],
    dayfirst: bool | None,
    encoding: str | None,
    blank: str | None = None,
) -> History:
    records = load_table(source, partial(_header, given), encoding)
    for role, column in [*records.frame.items()]:
        if role in ("date", "valid_to") and column.dtype.kind == "M":
            is_day = "date" in str(column.dtype).removeprefix("datetime")
            records.frame[role] = column if is_day else column.dt.normalize()
    codes, values = encode_all(records.frame)
    kept, notes = _settle_blanks(records, codes, blank)
    for role in (role for role in ("defaults", "status") if role in codes):
        codes[role] = _flags(records.names[role], codes[role], values[role], notes)
    numbered = _numbers(values["date"]) is not None
    for role in codes.keys() & {"date", "valid_to"}:
        days = _numbers(values[role]) if numbered else None
        days = _days(records, values[role], codes[role], dayfirst) if days is None else days
        codes[role] = np.append(days, np.iinfo(np.int32).max).astype(np.int32)[codes[role]]
    codes = codes if kept.all() else {role: column[kept] for role, column in codes.items()}

    codes["obligor"] = codes["obligor"].astype(np.int64)
    if len(values.get("agency", ())) > 1:
        codes["obligor"] = codes["obligor"] * len(values["agency"]) + codes["agency"]
        role = "segment" if "segment" in codes else "agency"
        codes["segment"], values["segment"] = codes[role], values[role]
        notes.append(
            "Each agency's ratings are a history of their own"
            + ", and a segment" * (role == "agency")
            + ". An obligor that two agencies rate counts twice, so intervals are too narrow: "
            "prefer one agency at a time."
        )
    ratings, segments = (
        [as_text(value) for value in values.get(role, ())] for role in ("rating", "segment")
    )
    if "status" in codes and (is_in_default := codes.pop("status") > 0).any():
        codes["rating"] = np.where(is_in_default, len(ratings), codes["rating"].astype(np.int32))
        ratings.append(IN_DEFAULT)
        notes.append(f"{records.names['status']!r} marks those in default on its row's date.")
    if "valid_to" in codes:
        if (early := codes["valid_to"] < codes["date"]).any():
            place = records.place(int(np.flatnonzero(kept)[early.argmax()]))
            raise DataError(f"{place}: the rating ends before it begins.")
        ending = _lapses(codes["obligor"], codes["date"], codes["valid_to"])
        added = {"date": codes["valid_to"][ending], "rating": np.full(len(ending), -1)}
        added["defaults"] = np.zeros(len(ending), np.int8)
        codes = {r: np.concatenate([c, added.get(r, c[ending])]) for r, c in codes.items()}
        notes.append(
            f"{counted(len(ending), 'rating')} lapsed, by {records.names['valid_to']!r}, and "
            "count as withdrawn."
        )
    if (codes["rating"] < 0).any():
        ratings.append(LAPSED)  # which a code of -1 then reaches
    segment = codes.get("segment", np.zeros(len(codes["obligor"]), np.int32))
    columns = codes["obligor"], codes["date"], codes["rating"]
    names = {role: as_text(clean(name)) for role, name in records.names.items() if role in given}
    flagged = codes["defaults"] > 0 if "defaults" in codes else None
    notes = records.notes + notes
    return History(
        records.source, *columns, ratings, segment, segments, notes, numbered, names, flagged
    )
