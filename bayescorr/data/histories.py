"""Rating histories of individual obligors, from a file or a DataFrame, as arrays of codes."""

import codecs
import contextlib
import csv
import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.periods import form_of, parse_period, position
from bayescorr.data.readers.dates import is_date, read_dates
from bayescorr.data.readers.delimited import detect_delimiter, detect_encoding
from bayescorr.data.readers.sheets import MAX_BYTES, as_text, clean
from bayescorr.data.readers.vocabulary import role_of, words
from bayescorr.data.readers.workbooks import is_workbook, workbook_sheets
from bayescorr.data.reading import existing_file
from bayescorr.display import choose_from, listed
from bayescorr.errors import DataError

MAX_HISTORY_BYTES = 4 * 2**30

_ISO_DATE = re.compile(r"(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}")
_NAMES = {
    "obligor": r"(obligor|issuer|entity|borrower|customer|counterparty|company|firm|account)?"
    r" ?(id|name|number|no|code)?",
    "date": r"(rating |effective |action |as of |reporting )?date|as of",
    "rating": r"(credit |internal |risk |long term )?(rating|grade)( class| grade)?",
    "agency": r"(rating )?agency|cra",
}


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each record, in the order of the source."""

    source: str
    obligor: np.ndarray
    day: np.ndarray
    """Days since 1970."""
    rating: np.ndarray
    ratings: list[str]
    segment: np.ndarray
    segments: list[str]
    notes: list[str]


def _roles(names: list[Any], given: dict[str, str | None], source: str) -> dict[str, Any]:
    """The column of each role; empty if the obligor, date or rating has none."""
    roles = {}
    for role in ("obligor", "date", "rating", "segment", "agency"):
        if given.get(role) is not None:
            found = [name for name in names if words(clean(name)) == words(given[role])]
        elif role == "segment":
            found = [name for name in names if role_of(clean(name)) == "segment"]
        else:
            pattern = pd.Series([words(clean(name)) or "?" for name in names], dtype=object)
            found = [
                n for n, hit in zip(names, pattern.str.fullmatch(_NAMES[role]), strict=True) if hit
            ]
        if given.get(role) is None:
            found = [
                n for n in found if words(clean(n)) not in {words(g) for g in given.values() if g}
            ]
        if len(found) > 1:
            raise DataError(
                f"{source}: {listed(map(repr, found))} could each be the {role}. Pass {role}=."
            )
        if found:
            roles[role] = found[0]
    return roles if {"obligor", "date", "rating"} <= roles.keys() else {}


def _header(
    rows: list[list[Any]], given: dict[str, str | None], source: str
) -> tuple[int, dict[str, Any]]:
    for number, names in enumerate(rows[:50]):
        if roles := _roles(names, given, source):
            for role, name in given.items():
                if name is not None and role not in roles:
                    raise DataError(f"{source} has no column {name!r}. {choose_from(name, names)}")
            return number, roles
    widest: list[Any] = max(rows[:50], key=len, default=[])
    seen = listed(map(repr, widest), 12) or "nothing"
    raise DataError(
        f"{source} needs columns for the obligor, the date and the rating, but has {seen}. Name "
        "them with obligor=, date= and rating=."
    )


def _text_columns(
    path: Path, given: dict[str, str | None], encoding: str | None
) -> tuple[pd.DataFrame, int]:
    import pyarrow as pa
    import pyarrow.csv

    with path.open("rb") as file:
        head = file.read(2**20)
    used = encoding or detect_encoding(head)
    try:
        text = codecs.getincrementaldecoder(used)().decode(head)
        delimiter = detect_delimiter(text)
        lines = text.splitlines()[:50]
        rows = [next(csv.reader(io.StringIO(line), delimiter=delimiter), []) for line in lines]
        at, roles = _header(rows, given, path.name)
        table = pyarrow.csv.read_csv(
            path,
            pyarrow.csv.ReadOptions(
                skip_rows=at + 1,
                column_names=[str(i) for i in range(len(rows[at]))],
                encoding=used.removesuffix("-sig"),
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types={str(i): pa.string() for i in range(len(rows[at]))},
                include_columns=list({str(rows[at].index(name)) for name in roles.values()}),
            ),
        )
    except (pa.ArrowException, UnicodeError, LookupError, csv.Error) as error:
        raise DataError(f"{path.name} cannot be read as delimited {used} text: {error}") from None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype)
    return pd.DataFrame(
        {role: frame[str(rows[at].index(name))] for role, name in roles.items()}
    ), at + 2


def _columns(
    source: Any, given: dict[str, str | None], encoding: str | None
) -> tuple[str, pd.DataFrame, int]:
    """The source's name, its columns by role, and the number of its first row."""
    name = "DataFrame"
    if isinstance(source, str | os.PathLike):
        path = existing_file(source, MAX_HISTORY_BYTES)
        with path.open("rb") as file:
            name, magic = path.name, file.read(4)
        if is_workbook(magic):
            sheets = workbook_sheets(existing_file(path, MAX_BYTES).read_bytes(), name, [])
            rows = [row.cells for row in max(sheets, key=lambda sheet: len(sheet.rows)).rows]
            at, roles = _header(rows, given, name)
            body = pd.DataFrame(rows[at + 1 :], dtype=object).reindex(columns=range(len(rows[at])))
            return (
                name,
                pd.DataFrame({r: body[rows[at].index(n)] for r, n in roles.items()}),
                at + 2,
            )
        if magic != b"PAR1":
            return name, *_text_columns(path, given, encoding)
        source = pd.read_parquet(path)
    if not isinstance(source, pd.DataFrame):
        raise TypeError(f"Expected a path or a DataFrame, not {type(source).__name__}.")
    frame = source.reset_index() if any(source.index.names) else source
    _, roles = _header([list(frame.columns)], given, name)
    return name, pd.DataFrame({role: frame[column].array for role, column in roles.items()}), 0


def _encode(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Codes into the distinct values, once those are cleaned; -1 for a blank."""
    codes, values = pd.factorize(column)
    if pd.api.types.is_string_dtype(values) and len(values) > 10_000:
        cleaned = pd.Series(values).str.strip()
        cleaned = cleaned.mask(cleaned == "")
    else:
        cleaned = pd.Series([clean(value) for value in values], dtype=object)
    merged, distinct = pd.factorize(cleaned)
    return np.append(merged, -1).astype(np.int32)[codes], distinct


def _days(
    cells: Any, codes: np.ndarray, dayfirst: bool | None, source: str, first_row: int
) -> np.ndarray:
    if all(isinstance(cell, str) and _ISO_DATE.fullmatch(cell) for cell in cells):
        with contextlib.suppress(ValueError):  # the loop below finds an impossible date's row
            return np.array(list(cells), "datetime64[D]").astype(np.int32)[codes]
    dated = {}
    for code, cell in enumerate(cells):
        label = parse_period(cell)
        if isinstance(label, int | str) and form_of(label) != "number":
            year, month = divmod(position(label), 12)
            cell = f"{year}-{month + 1}-1"
        if not is_date(cell):
            row = first_row + int(np.argmax(codes == code))
            raise DataError(f"{source}, row {row}: {as_text(cell)!r} is not a date.")
        dated[code] = cell
    dates = read_dates(dated.values(), dayfirst, source)
    return np.array([dates[cell] for cell in dated.values()], "datetime64[D]").astype(np.int32)[
        codes
    ]


def load_history(
    source: Any, given: dict[str, str | None], dayfirst: bool | None, encoding: str | None
) -> History:
    name, frame, first_row = _columns(source, given, encoding)
    if pd.api.types.is_datetime64_any_dtype(frame["date"]):
        frame["date"] = frame["date"].dt.normalize()
    codes, values = {}, {}
    with ThreadPoolExecutor(2) as pool:  # Arrow hashes without the GIL, and obligors take longest
        encoded = {role: pool.submit(_encode, frame.pop(role)) for role in list(frame)}
        for role, result in encoded.items():
            codes[role], values[role] = result.result()
    filled = np.logical_or.reduce([column >= 0 for column in codes.values()])
    for role, column in codes.items():
        if (blank := filled & (column < 0)).any():
            raise DataError(f"{name}, row {first_row + int(blank.argmax())}: the {role} is blank.")
    if not filled.any():
        raise DataError(f"{name} has no records.")
    codes["date"] = _days(values["date"], codes["date"], dayfirst, name, first_row)
    codes = codes if filled.all() else {role: column[filled] for role, column in codes.items()}

    obligor, notes = codes["obligor"].astype(np.int64), []
    if len(values.get("agency", ())) > 1:
        obligor = obligor * len(values["agency"]) + codes["agency"]
        role = "segment" if "segment" in codes else "agency"
        codes["segment"], values["segment"] = codes[role], values[role]
        notes.append(
            "Each agency's ratings are a history of their own"
            + ", and a segment" * (role == "agency")
            + ". An obligor that two agencies rate counts twice, so intervals are too narrow: "
            "prefer one agency at a time."
        )
    segment = codes.get("segment", np.zeros(len(obligor), np.int32))
    ratings, segments = (
        [as_text(value) for value in values.get(role, ())] for role in ("rating", "segment")
    )
    return History(name, obligor, codes["date"], codes["rating"], ratings, segment, segments, notes)
