"""Tables with grades, segments or measures across, one period to a row."""

import re

from bayescorr.data.grades import agency_rank
from bayescorr.data.readers import vocabulary as vocab
from bayescorr.data.readers.columns import Columns, Records
from bayescorr.data.readers.numbers import is_figure
from bayescorr.data.readers.sheets import as_text
from bayescorr.display import listed

_IN_HOUSE_GRADE = re.compile(
    r"((grade|rating|class|pool|bucket)[ _]?)?[a-z]{0,3}[ _]?[\d.]+[a-z+-]?|[a-z][+-]?", re.I
)


def _is_grade(name: str) -> bool:
    return bool(agency_rank(name) or _IN_HOUSE_GRADE.fullmatch(name))


def _describe(found: Columns, column: int) -> tuple[dict[int, str], str | None]:
    """A value column's label at each header level, and its measure."""
    labels, measure = {}, None
    for depth, level in enumerate(found.table.header):
        cell = level[column]
        role = vocab.role_of(cell)
        is_grade = (
            agency_rank(as_text(cell))
            and sum(bool(agency_rank(as_text(c))) for c in set(level)) > 1
        )
        if role in vocab.MEASURE_ROLES and not is_grade:
            measure = "obligors" if role == "count" else role
        elif not vocab.is_total(cell) and (split := vocab.split_measure(cell)):
            labels[depth], measure = split
        elif cell is not None:
            labels[depth] = vocab.without_unit(cell)
    return labels, measure


def _dims(found: Columns, described: list[tuple[dict[int, str], str | None]]) -> dict[int, str]:
    """Which dim the labels of each header level are."""
    free = [dim for dim in ("grade", "segment") if dim not in found.roles]
    dims: dict[int, str] = {}
    for depth in sorted({depth for labels, _ in described for depth in labels}, reverse=True):
        names = {labels.get(depth, "") for labels, _ in described}
        plain = [n for n in names if not vocab.is_total(n) and not vocab.is_group_of_grades(n)]
        odd = [name for name in plain if not _is_grade(name)]
        stated = found.options.across if not dims else None
        if stated is None and found.level_roles[depth:] and found.level_roles[depth] in free:
            stated = found.level_roles[depth]
        if len(names) == 1 and stated is None and not agency_rank(next(iter(names))):
            continue  # the name of a lone series
        if odd and stated is None and sum(bool(agency_rank(name)) for name in plain) > 1:
            raise found.error(
                f"{listed(map(repr, odd))} stand among grades. Pass ignore={odd!r} or "
                f"covariates={odd!r}; or across='grade' if they are grades too."
            )
        wanted = stated or ("segment" if odd else "grade")
        if not free:
            raise found.error(
                "no column gives obligors and defaults, or a rate, among "
                f"{listed(map(repr, found.names), 12)}. Name them with obligors= and "
                "defaults=, or default_rate=."
            )
        dims[depth] = wanted if wanted in free else free[0]
        free.remove(dims[depth])
    return dims


def wide_records(found: Columns) -> Records:
    chosen = found.options.columns.get("default_rate")
    columns = (
        [found.find(n, "default_rate") for n in chosen]
        if isinstance(chosen, list | tuple)
        else found.rest
    )
    unnamed = [i for i in columns if not found.names[i]]
    worded = [
        i
        for i in columns
        if i not in unnamed
        and not any(is_figure(c) for c in found.table.column(i) if c is not None)
        and any(found.table.column(i))
    ]
    columns = [i for i in columns if i not in unnamed + worded]
    described = [_describe(found, i) for i in columns]
    among_grades = sum(bool(agency_rank(found.names[i])) for i in columns) > 1  # a doubt, below
    if not (among_grades or chosen or any(measure for _, measure in described)):
        macro = [i for i in columns if vocab.is_macro(found.names[i])]
        described = [d for i, d in zip(columns, described, strict=True) if i not in macro]
        columns, found.covariates = [i for i in columns if i not in macro], found.covariates + macro
    stated = {measure for _, measure in described}
    implied = found.measure or "default_rate"
    by_key = {"grade", "segment"} & found.roles.keys() or worded
    plain = [vocab.without_unit(found.names[i]) for i in columns]
    unknown_long = (
        by_key and stated == {None} and not all(_is_grade(n) or vocab.is_total(n) for n in plain)
    )
    counts = {"obligors", "defaults"}
    lopsided = len(stated & counts) == 1 and "default_rate" not in stated and found.measure is None
    if not columns or lopsided or (unknown_long and not found.options.across and not chosen):
        raise found.error(
            "no columns give obligors and defaults, or a default rate, among "
            f"{listed(map(repr, found.names), 12)}. "
            "Name them with obligors= and defaults=, or default_rate=."
        )
    wanted = (
        counts
        if counts <= stated
        else {"default_rate", "obligors"}
        if "default_rate" in stated
        else {None, *stated}
    )
    unused = (
        unnamed
        + worded
        + [i for i, (_, m) in zip(columns, described, strict=True) if m not in wanted]
    )
    pairs = [(i, d) for i, d in zip(columns, described, strict=True) if i not in unused]
    if wanted == counts:  # a label with only one of the two is a stray column, and no bucket
        has = {(tuple(labels.values()), measure) for _, (labels, measure) in pairs}
        stray = [
            i
            for i, (labels, _) in pairs
            if not all((tuple(labels.values()), m) in has for m in counts)
        ]
        if len(stray) == len(pairs):
            raise found.error(
                "no label has both obligors and defaults, among "
                f"{listed(map(repr, found.names), 12)}. Name one pair with obligors= and "
                "defaults=, or give the columns of each pair one label."
            )
        unused, pairs = unused + stray, [pair for pair in pairs if pair[0] not in stray]
    dims = _dims(found, [d for _, d in pairs])

    buckets: dict[tuple[str, ...], dict[str, int]] = {}
    for i, (labels, measure) in pairs:
        bucket = buckets.setdefault(tuple(labels.get(depth, "total") for depth in dims), {})
        if bucket.setdefault(measure or implied, i) != i:
            raise found.error(f"two columns are called {found.names[i]!r}.")
    cells = found.keys(len(buckets))
    for position, dim in enumerate(dims.values()):
        cells[dim] = [labels[position] for labels in buckets] * len(found.table.rows)
    for measure in {name for bucket in buckets.values() for name in bucket}:
        at = [bucket.get(measure) for bucket in buckets.values()]
        cells[measure] = [
            None if i is None else row.cells[i] for row in found.table.rows for i in at
        ]
        if measure == "default_rate":
            cells["unit"] = [None if i is None else found.unit(i) for i in at] * len(
                found.table.rows
            )
    across = " and ".join(f"{dim}s" for dim in dims.values())
    layout = "periods across" if found.turned else f"{across} across" if across else "one series"
    # A column of numbers that is no measure may be a covariate, which parsing decides.
    others = [i for i, (_, m) in zip(columns, described, strict=True) if i in unused and m is None]
    names = [
        repr(found.names[i]) if found.names[i] else "a column without a name"
        for i in unused
        if i not in others
    ]
    notes = [f"Not used: {listed(names)}."] if names else []
    headers = [found.names[i] for i, (_, measure) in pairs if measure]
    extras = found.extras(found.covariates + others, len(buckets))
    return Records(cells, layout, extras, notes, headers=headers)
