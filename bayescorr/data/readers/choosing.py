"""Which of a source's tables to read, and how several make one."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from bayescorr.data.readers.columns import KEYS, Columns, Records
from bayescorr.data.readers.dates import is_calendar_period
from bayescorr.data.readers.layouts import records_of
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import Sheet, as_text
from bayescorr.data.readers.tables import Table, find_tables, squared
from bayescorr.data.readers.vocabulary import measure_in, role_of
from bayescorr.display import choose_from, listed
from bayescorr.errors import DataError


def selected(
    sheets: Sequence[Sheet], wanted: str | int | Sequence[str] | None, source: str
) -> list[Sheet]:
    if wanted is None:
        return list(sheets)
    names = [sheet.name for sheet in sheets]
    chosen = []
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        if str(item) in names:
            chosen.append(sheets[names.index(str(item))])
        elif isinstance(item, int) and 0 <= item < len(sheets):
            chosen.append(sheets[item])
        else:
            raise DataError(f"{source} has no sheet {item!r}. {choose_from(item, names)}")
    return chosen


def _is_serious(table: Table) -> bool:
    """Whether a table could be data, and not a block of settings above or beside it."""
    header = [cell for level in table.header for cell in level]
    cells = header + [cell for row in table.rows for cell in row.cells[:3]]
    square = {as_text(row.filled[0]) for row in table.rows} & set(map(as_text, header))
    return (
        sum(role_of(c) is not None for c in header) > 1
        or len(square) > 1
        or sum(map(is_calendar_period, cells)) > 1
    )


def _read(table: Table, source: str, options: Options, measure: str | None = None) -> Records:
    where = f"{source}, sheet {table.sheet.name!r}" if table.sheet.name else source
    columns = Columns(squared(table, where), where, options, measure)
    records = records_of(columns)
    records.period_months, records.titles = columns.period_months, table.titles
    records.notes += table.sheet.warn_of_hidden(where)
    if table.sheet.name:
        places = records.columns["place"]
        records.columns["place"] = [f"sheet {table.sheet.name!r}, {place}" for place in places]
    if table.skipped:
        records.notes.append(f"Taken as titles or remarks: {listed(table.skipped, 6)}.")
    return records


def _by_cell(records: Records, keys: list[str]) -> dict[tuple[str, ...], list[dict[str, Any]]]:
    """The rows under each combination of keys; more than one is a duplicate, refused later."""
    found = defaultdict(list)
    for cells in zip(*records.columns.values(), strict=True):
        row = dict(zip(records.columns, cells, strict=True))
        found[tuple(as_text(row[key]) for key in keys)].append(row)
    return found


def _paired(
    tables: list[Table], measures: list[str | None], source: str, options: Options
) -> Records:
    """Obligors in one table, and defaults or rates in another."""
    other = "defaults" if "defaults" in measures else "default_rate"
    sizes, events = (
        _read(tables[measures.index(m)], source, options, m) for m in ("obligors", other)
    )
    keys = [key for key in KEYS if key in sizes.columns]
    if keys != [key for key in KEYS if key in events.columns] or "obligors" not in sizes.columns:
        raise DataError(
            f"{source}: the tables of obligors and of {other} are laid out differently."
        )
    cohorts, outcomes = _by_cell(sizes, keys), _by_cell(events, keys)
    rows = [
        {name: size.get(name) for name in ("obligors", "place")}
        | event
        | dict(zip(keys, cell, strict=True))
        for cell in cohorts | outcomes
        for size in cohorts.get(cell, [{}])
        for event in outcomes.get(cell, [{}])
    ]
    columns = {name: [row.get(name) for row in rows] for name in ("obligors", *events.columns)}
    layout, notes = f"{sizes.layout}, in two tables", sizes.notes + events.notes
    return Records(columns, layout, notes=notes, headers=events.headers, titles=events.titles)


def _stacked(tables: list[Table], source: str, options: Options) -> Records | None:
    """Tables that each hold the one period that their caption names."""
    try:
        parts = [_read(table, source, options) for table in tables]
    except DataError:
        return None
    periods = [set(part.columns["period"]) for part in parts]
    alike = len({frozenset(part.columns) for part in parts}) == 1
    if not alike or any(len(p) > 1 for p in periods) or len(set.union(*periods)) < len(parts):
        return None
    columns = {name: [c for part in parts for c in part.columns[name]] for name in parts[0].columns}
    return dataclasses.replace(
        parts[0], columns=columns, extras={}, layout=f"{parts[0].layout} for each period"
    )


def choose(
    sheets: Sequence[Sheet],
    source: str,
    options: Options,
    sheet: str | int | Sequence[str] | None,
    number: int | None,
) -> Records:
    """The records of the one table, or of tables that belong together."""
    every = [t for each in selected(sheets, sheet, source) for t in find_tables(each, options)]
    if not every:
        raise DataError(
            f"{source} has no table: expected a header row with rows of numbers under it."
        )
    tables = [t for t in every if _is_serious(t) or t.sheet.header_rows] or [
        max(every, key=lambda t: len(t.rows))
    ]
    if number is not None:
        if not 1 <= number <= len(tables):
            raise DataError(
                f"{source} has no table {number}; they are numbered from 1 to {len(tables)}."
            )
        tables = [tables[number - 1]]
    measures = [measure_in(table.caption) or measure_in(table.sheet.name) for table in tables]
    if len(tables) == 1:
        records = _read(tables[0], source, options)
    elif "obligors" in measures and len(set(measures) - {None}) == len(tables):
        records = _paired(tables, measures, source, options)
    elif stacked := _stacked(tables, source, options):
        records = stacked
    else:
        apart = len({table.sheet.name for table in tables}) == len(tables)
        choices = [
            f"sheet={t.sheet.name!r}"
            if apart
            else f"table={i} ({t.caption or 'from ' + t.rows[0].place})"
            for i, t in enumerate(tables, start=1)
        ]
        raise DataError(
            f"{source} has {len(tables)} tables. Pass one of {', '.join(choices[:20])}."
        )
    if others := [
        t.caption or t.rows[0].place for t in every if not any(t is used for used in tables)
    ]:
        records.notes.append(f"Other tables were not read: {listed(others, 4)}.")
    return records
