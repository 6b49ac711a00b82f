"""Tables with a row for each obligor and date, summed into cohorts."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescorr.data.doubts import Assumption, Unsettled, each_of
from bayescorr.data.long_tables import LongTable, encode, encode_all, load_table, numbers_in
from bayescorr.data.readers import obligor_columns
from bayescorr.data.readers.dates import day_comes_first
from bayescorr.data.readers.numbers import SCALES
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.period_columns import join_year_and_part, read_periods, timing_of
from bayescorr.data.readers.records import Records
from bayescorr.data.readers.sheets import as_text, check_cells, clean
from bayescorr.data.readers.vocabulary import speaks_of_default, unit_in, words
from bayescorr.data.rows import DIMS, Rows
from bayescorr.display import counted, listed
from bayescorr.errors import DataError

Codes: TypeAlias = dict[str, np.ndarray]
Labels: TypeAlias = dict[str, Any]
"""By role: each row's code, and what each code stands for."""

PD_EDGES = (0.0015, 0.0025, 0.005, 0.0075, 0.025, 0.1)
"""The PD bands of Basel's Pillar 3 disclosure, template CR6."""


def _header(options: Options, rows: list[list[Any]], source: str) -> tuple[int, dict[str, Any]]:
    given = options.columns
    at = next(
        i for i, row in enumerate(rows[:50]) if obligor_columns.is_obligor_table(row, options)
    )
    names = [name for name in rows[at] if words(clean(name)) not in set(map(words, options.ignore))]
    candidates = obligor_columns.table_candidates(names)
    if "score" in given or options.edges is not None:
        candidates["grade"] = []
    elif candidates["grade"] or "grade" in given:
        candidates["score"] = []
    candidates["status"] = obligor_columns.status_flags(names)
    filters = {f"where {name}": name for name in options.where}
    candidates |= {role: [] for role in filters}
    named = {role: (given | filters).get(role) for role in candidates}
    roles = obligor_columns.choose(names, named, candidates, source)
    if lacking := [role for role in ("defaults", "period") if role not in roles]:
        raise Unsettled(
            f"{source} has a row for each obligor, but no column is known to give the "
            f"{lacking[0]}, among {listed(map(repr, names), 12)}.",
            about="measures" if lacking[0] == "defaults" else "period",
            remedy=f"Name it with {lacking[0]}=.",
        )
    return at, roles


def default_statuses(
    table: LongTable, codes: np.ndarray, values: Sequence[Any], named: Sequence[str] | None
) -> np.ndarray:
    """Which of a flag's distinct ``values`` mean default: those ``named``, or 1, yes and so on."""
    texts = [as_text(value) for value in values]
    flags = np.array([*map(obligor_columns.flag_of, texts)], np.int8)
    wanted = {text.casefold() for text in named or ()}
    if (is_named := np.array([text.casefold() in wanted for text in texts], bool)).any():
        if (flags < 0).any() and (lacking := wanted - {text.casefold() for text in texts}):
            raise DataError(f"{table.source}: no row has the status {listed(map(repr, lacking))}.")
        # 1 and "yes" are one flag, however it was spelt when it was named.
        return is_named if (flags < 0).any() else np.isin(flags, flags[is_named])
    if (flags < 0).any() and (unknown := (flags < 0)[codes] & (codes >= 0)).any():
        row, few = int(unknown.argmax()), sorted(texts[:20])
        raise Unsettled(
            f"{table.place(row)}: the default flag is {texts[codes[row]]!r}, which is not 0 or 1, "
            f"yes or no. The column {table.names['defaults']!r} holds {listed(map(repr, few))}.",
            [choice for choice, _ in obligor_columns.status_choices(few)] * (len(texts) < 20),
            remedy="If the rows are cohorts, name their size with obligors=.",
        )
    return flags == 1


def _periods(table: LongTable, values: Sequence[Any], dayfirst: bool | None) -> Rows:
    """A row for each distinct cell. Loans' own dates may fall on any day of a month."""
    places = [f"column {table.names['period']!r}"] * len(values)
    rows = Rows({"period": list(values), "place": places}, table.source)
    join_year_and_part(rows)
    read_periods(rows, dayfirst, one_a_month=False)
    return rows


def _scores(table: LongTable, column: pd.Series, options: Options) -> tuple[np.ndarray, str | None]:
    """The numbers, NaN for a blank; and any unit that the cells carry."""
    scores, units = numbers_in(table, "score", column, options)
    if len(found := set() if units is None else set(units[scores > 0])) > 1:
        raise DataError(f"{table.source}: only some cells of {table.names['score']!r} have a unit.")
    return scores, next(iter(found), None)


def _graded(
    table: LongTable, column: pd.Series, options: Options
) -> tuple[np.ndarray, list[str], list[float], bool, str]:
    """Each row's band; the bands from the lowest, their edges, and if they are of a PD; a note."""
    name, (scores, unit) = table.names["score"], _scores(table, column, options)
    edges: Any = options.edges
    unit = unit or options.unit or unit_in(str(name))
    is_pd = "pd" in words(name).split() or "probability" in words(name)
    if is_pd and unit is None and np.nanmax(scores, initial=0) > 1:
        raise Unsettled(f"{table.source}: {name!r} exceeds 1.", each_of("unit", ["percent", "bp"]))
    scores = scores / SCALES.get(unit, 1) if is_pd and unit else scores
    origin = (
        "as given" if edges is not None else "Basel's Pillar 3 bands" if is_pd else "its deciles"
    )
    if edges is None:
        sample = scores[:: max(len(scores) // 200_000, 1)]
        edges = (
            PD_EDGES
            if is_pd
            else np.unique(np.nanquantile(sample, np.arange(1, 10) / 10, method="higher"))
        )
    edges = np.asarray(edges, dtype=float)
    if (
        edges.ndim != 1
        or not len(edges)
        or not (np.diff(edges) > 0).all()
        or (is_pd and edges[-1] > 1)
    ):
        raise DataError(f"edges are rising numbers, and for a PD fractions; not {edges.tolist()}.")
    codes = np.zeros(len(scores), np.int16)
    for edge in edges:  # a value on an edge starts the next band, whatever its rounding
        codes += scores >= edge - 1e-12 * abs(edge)
    codes[np.isnan(scores)] = -1
    shown = [f"{100 * edge:.6g}%" if is_pd else f"{edge:.6g}" for edge in edges]
    between = map("{} to {}".format, shown, shown[1:])
    note = f"{name!r} was cut into grades at {listed(shown, 30)} ({origin}); edges= sets others."
    bands = [f"below {shown[0]}", *between, f"{shown[-1]} and above"]
    return codes, bands, edges.tolist(), is_pd, note


def _one_spelling(values: Sequence[Any]) -> list[str]:
    usual: dict[str, str] = {}
    return [usual.setdefault(as_text(value).casefold(), as_text(value)) for value in values]


def _refuse_repeats(table: LongTable, codes: Codes, labels: Labels) -> None:
    obligor, period = codes["obligor"], codes["period"]
    fits = len(labels["obligor"]) * len(labels["period"]) < 2**31
    wide: np.ndarray = obligor.astype(np.int32 if fits else np.int64)
    key = wide * len(labels["period"]) + period
    ordered = np.sort(key)
    if (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        first, second = np.flatnonzero(key == repeated[0])[:2]
        who, when = as_text(labels["obligor"][obligor[first]]), labels["period"][period[first]]
        raise DataError(
            f"{table.place(second)}: obligor {who!r} is counted twice in {when}, with "
            f"{table.row(first)} ({counted(len(repeated), 'row')} in all). Keep one row for each "
            "obligor and date; if these are its facilities, it defaults when any does."
        )


def repeated_flags(obligor: np.ndarray, defaulted: np.ndarray) -> float | None:
    """The share of defaulters that are flagged on several dates; None if they are too few."""
    times = np.unique(obligor[defaulted], return_counts=True)[1]
    return float((times > 1).mean()) if len(times) >= 5 else None


def _only(table: LongTable, codes: Codes, kept: np.ndarray) -> LongTable:
    """These rows. ``codes`` is changed."""
    codes |= {role: column[kept] for role, column in codes.items()}
    return replace(table, kept=np.flatnonzero(kept) if table.kept is None else table.kept[kept])


def _keep_wanted_rows(
    table: LongTable, codes: Codes, labels: Labels, options: Options
) -> tuple[LongTable, list[str]]:
    notes = []
    for name, wanted in options.where.items():
        is_wanted = [as_text(value) in wanted for value in labels[f"where {name}"]]
        kept = np.append(is_wanted, False).astype(bool)[codes.pop(f"where {name}")]
        table = _only(table, codes, kept)
        notes.append(
            f"Only the rows whose {name!r} is {listed(wanted)} were read: {kept.sum():,} of "
            f"{counted(len(kept), 'row')}."
        )
    return table, notes


def _settle_blanks(
    table: LongTable, codes: Codes, labels: Labels, blank: str | None
) -> tuple[LongTable, list[str]]:
    """Leave out empty rows, and those with a blank if the caller says so. ``codes`` is changed."""
    roles = [role for role, column in codes.items() if column.min(initial=0) < 0]
    notes = list[str]()
    if not roles:
        return table, notes
    kept = np.logical_or.reduce([column >= 0 for column in codes.values()])
    for role in roles:
        if not (empty := kept & (codes[role] < 0)).any():
            continue
        name = table.names.get(role, table.names.get("score"))
        rows = counted(empty.sum(), "row")
        if blank is None or (blank == "zero" and role != "defaults"):
            raise Unsettled(
                f"{table.place(int(empty.argmax()))}: {name!r} is blank ({rows} in all). Such rows "
                f"can be left out{', or be taken for no default' * (roles == ['defaults'])}.",
                each_of("blank", ["missing", *["zero"] * (roles == ["defaults"])]),
            )
        if blank == "zero":
            codes[role] = np.where(empty, len(labels[role]), codes[role])
            labels[role] = [*labels[role], 0.0]
        else:
            kept &= ~empty
        notes.append(f"A blank {name!r}, in {rows}, was taken as {blank}.")
    return _only(table, codes, kept), notes


def _merge(codes: Codes, labels: Labels, dim: str, spelt: Sequence[Any]) -> None:
    """Give one code to the cells that are ``spelt`` alike."""
    merged, labels[dim] = pd.factorize(np.fromiter(spelt, object))
    if len(labels[dim]) < len(merged):
        codes[dim] = merged.astype(np.int32)[codes[dim]]


def _cohorts(
    table: LongTable, codes: Codes, labels: Labels, defaulted: np.ndarray
) -> dict[str, np.ndarray]:
    dims = [dim for dim in DIMS if dim in codes]
    shape = [len(labels[dim]) for dim in dims]
    check_cells(prod(shape), table.source)
    cell = np.zeros(len(defaulted), np.int32)
    for dim, size in zip(dims, shape, strict=True):
        cell *= size
        cell += codes[dim]
    obligors, defaults = (np.bincount(x, minlength=prod(shape)) for x in (cell, cell[defaulted]))
    filled = np.flatnonzero(obligors)
    places = zip(dims, np.unravel_index(filled, shape), strict=True)
    return {dim: np.asarray(labels[dim], object)[at] for dim, at in places} | {
        "obligors": obligors[filled] * 1.0,
        "defaults": defaults[filled] * 1.0,
        "place": np.full(len(filled), "cohort", object),
    }


def _best_first(bands: list[str], rows: dict[str, np.ndarray], is_pd: bool) -> list[str]:
    """A score is taken to rise with quality, unless defaults rise with it."""
    rank = np.array([bands.index(band) for band in rows["grade"]])
    rises = (rank - np.average(rank, weights=rows["obligors"])) @ rows["defaults"] > 0
    return bands if is_pd or rises else bands[::-1]


def _judge_flag(
    table: LongTable, records: Records, statuses: dict[str, bool], options: Options
) -> None:
    """Say what counts as default, and warn if only a guess makes the column a default flag."""
    name = table.names["defaults"]
    defaults = [text for text, is_default in statuses.items() if is_default]
    records.arguments["default"] = list(options.default or defaults or ["1"])
    if min(map(obligor_columns.flag_of, statuses)) < 0:
        others = listed(repr(text) for text in statuses if text not in defaults)
        records.notes.append(f"Default is {listed(map(repr, defaults))}, and not {others}.")
    share = sum(records.columns["defaults"]) / sum(records.columns["obligors"])
    if options.default is None and share > 0.5:
        records.notes.append(
            Assumption(
                f"By {name!r}, {share:.0%} of the rows default. Pass default={defaults[0]!r} to "
                "confirm that, or the other value if the flag marks those that do not."
            )
        )
    elif "defaults" not in options.columns and not speaks_of_default(clean(name)):
        note = f"{name!r} was taken for the default flag. Pass defaults={name!r} to confirm that."
        records.notes.append(Assumption(note))


def _judge_repeats(records: Records, codes: Codes, labels: Labels, defaulted: np.ndarray) -> None:
    """A flag that looks a year ahead of each quarter or month marks a defaulter several times."""
    share = repeated_flags(codes["obligor"], defaulted)
    if share is not None and share >= 0.5:
        records.overlap = (
            f"{share:.0%} of the defaulters are flagged on several dates. If the flag means a "
            "default within the next year, pass horizon=12. If it means being in default, drop "
            "each obligor's rows after its first flag, or the PDs are too high."
        )
    are_followed = len(defaulted) > 2 * len(labels["obligor"])
    records.ends_at_default = share is not None and share < 0.1 and are_followed


def _doubt_rows_in_default(table: LongTable) -> list[str]:
    """A cohort holds performing obligors only. The column leaves the table."""
    codes, values = encode(table.frame.pop("status"))
    name, texts = as_text(clean(table.names["status"])), [*map(as_text, values)]
    flags = np.array([*map(obligor_columns.flag_of, texts), 0])
    if not (count := (flags[codes] == 1).sum()):
        return []
    performing = [text for text in texts if obligor_columns.flag_of(text) != 1]
    return [
        Assumption(
            f"By {name!r}, {counted(count, 'row')} of the cohorts may be in default already, which "
            f"distorts the PDs. Pass where={ {name: performing}!r} to leave them out, or "
            f"ignore={[name]!r} to keep them."
        )
    ]


def read_obligors(source: Any, name: str, options: Options) -> Records:
    """The cohorts of a path, a DataFrame or a sheet."""
    table = load_table(source, partial(_header, options), options.encoding, name)
    roles = {r: c for r, c in table.names.items() if r != "status" and not r.startswith("where ")}
    in_default = _doubt_rows_in_default(table) if "status" in table.frame else []
    arguments: dict[str, Any] = {role: as_text(clean(column)) for role, column in roles.items()}
    score = table.frame.pop("score") if "score" in table.frame else None
    (codes, labels), notes = encode_all(table.frame), table.notes
    if score is not None:
        codes["grade"], labels["grade"], arguments["edges"], is_pd, note = _graded(
            table, score, options
        )
        notes.append(note)
    table, chosen = _keep_wanted_rows(table, codes, labels, options)
    table, left_out = _settle_blanks(table, codes, labels, options.blank)
    if not len(codes["period"]):
        raise DataError(f"{table.source} has no rows of data.")
    is_default = default_statuses(table, codes["defaults"], labels["defaults"], options.default)
    defaulted = is_default[codes["defaults"]]
    periods = _periods(table, labels["period"], options.dayfirst)
    arguments["dayfirst"] = day_comes_first(labels["period"])
    _merge(codes, labels, "period", periods["period"].tolist())
    for dim in codes.keys() & {"segment", "grade"}:
        _merge(codes, labels, dim, _one_spelling(labels[dim]))
    cohorts, flag = _cohorts(table, codes, labels, defaulted), str(roles["defaults"])
    origins = ", ".join(f"{role} from {column!r}" for role, column in roles.items())
    records = Records(
        {role: column.tolist() for role, column in cohorts.items()},
        f"{counted(len(defaulted), 'row')}, one for each obligor and date ({origins})",
        notes=[*periods.notes, *notes, *chosen, *left_out, *in_default],
        arguments=arguments,
        source=table.source,
        unused=options.ignore,
        headers=[flag],
        period_header=str(roles["period"]),
        is_summed=True,
        timing=timing_of(periods, "", [flag], of_obligors=True),
    )
    _judge_flag(
        table,
        records,
        dict(zip(map(as_text, labels["defaults"]), is_default, strict=True)),
        options,
    )
    if score is not None:
        records.scales.append(
            (_best_first(list(labels["grade"]), cohorts, is_pd), "by their bands")
        )
    if "obligor" in codes:
        _refuse_repeats(table, codes, labels)
        _judge_repeats(records, codes, labels, defaulted)
    else:
        records.notes.append(
            "No column names the obligor, so none was checked for being counted twice."
        )
    return records
