"""Which layout a table has, and the two that are not wide: long, and a migration matrix."""

import re
from typing import Any

from bayescorr.data.grades import agency_rank, default_labels, withdrawal_labels
from bayescorr.data.readers import vocabulary as vocab
from bayescorr.data.readers.columns import KEYS, Columns, Records
from bayescorr.data.readers.shares import NEEDS_SIZES
from bayescorr.data.readers.sheets import as_text
from bayescorr.data.readers.wide import wide_records

_SHARE = r"((transition|migration) )?(share|rate|prob|probability|proportion)|p"


def _adopt_unnamed_labels(found: Columns) -> None:
    """A column of agency grades is the grade, whatever its name."""
    for i in found.rest:
        labels = [as_text(cell) for cell in found.table.column(i) if not vocab.is_total(cell)]
        if "grade" not in found.roles and labels and all(map(agency_rank, set(labels))):
            found.roles["grade"] = i


def _check_one_rate(found: Columns) -> None:
    plain = any(vocab.role_of(found.names[i]) == "default_rate" for i in found.rest)
    rates = [
        found.names[i]
        for i in found.rest
        if re.search(r"\b(default rate|dr|odr)\b", vocab.words(found.names[i]))
    ]
    if plain and len(rates) > 1 and "default_rate" not in found.options.columns:
        raise found.error(
            f"several columns hold default rates. Pass one, as in default_rate={rates[0]!r}, or "
            f"those that do not overlap, as in default_rate={rates[1:]!r}."
        )


def _long(found: Columns) -> Records | None:
    keys = dict(found.roles)
    across = sum(agency_rank(found.names[i]) is not None for i in found.rest) > 1
    if "to_grade" in found.roles:
        shares = [i for i in found.rest if re.fullmatch(_SHARE, vocab.words(found.names[i]))]
        if (
            shares
            and not any(vocab.role_of(found.names[i]) == "count" for i in found.rest)
            and "count" not in found.options.columns
        ):
            found.roles["count"] = shares[0]
        else:
            found.assign("count", "obligors")
        found.assign("obligors")
        if "count" not in found.roles or "grade" not in found.roles:
            raise found.error(
                "migrations need a starting grade and a count. Name them with grade= and count=."
            )
    elif not across:
        found.assign("defaults")
        found.assign("obligors")
        if "obligors" not in found.roles:
            found.assign("obligors", "count")
        if (
            not {"obligors", "defaults"} <= found.roles.keys()
            or "default_rate" in found.options.columns
        ):
            found.roles.pop("defaults", None)
            _check_one_rate(found)
            found.assign("default_rate")
    if not {"count", "defaults", "default_rate"} & found.roles.keys():
        found.roles = keys
        return None
    _adopt_unnamed_labels(found)
    columns = found.keys() | {
        role: found.table.column(i) for role, i in found.roles.items() if role not in KEYS
    }
    trusted = False
    if "default_rate" in found.roles:
        columns["unit"] = [found.unit(found.roles["default_rate"])] * len(found.table.rows)
        trusted = (
            found.names[found.roles["default_rate"]] == "default_rate"
            and found.table.sheet.header_rows is not None
        )
    named = ", ".join(
        f"{role} from {found.names[i]!r}"
        for role, i in found.roles.items()
        if found.names[i] != role
    )
    headers = [found.names[i] for role, i in found.roles.items() if role not in KEYS]
    layout = f"one row a cell ({named})" if named else "one row a cell"
    return Records(
        columns,
        layout,
        found.extras(found.rest + found.covariates),
        trusted=trusted,
        headers=headers,
    )


def _is_matrix(found: Columns) -> bool:
    if found.turned or "to_grade" in found.roles or len(found.table.header) > 1:
        return False
    column = found.roles.get("grade", found.rest[0] if found.rest else 0)
    starts = {as_text(cell) for cell in found.table.column(column)}
    ends = {found.names[i] for i in found.rest if i != column}
    if len(starts & ends - {""}) < 2 or sum(not vocab.is_total(name) for name in starts & ends) < 2:
        return False
    found.roles["grade"] = column
    return True


def _matrix(found: Columns) -> Records:
    starts = {as_text(cell) for cell in found.table.column(found.roles["grade"])}
    sizes = [
        i
        for i in found.rest
        if vocab.role_of(found.names[i]) in ("obligors", "count") and found.names[i] not in starts
    ]
    if (named := found.options.columns.get("obligors")) is not None:
        sizes = [found.find(named, "obligors")]
    ends = [i for i in found.rest if i not in sizes]
    names = [found.names[i] for i in ends]
    absorbing = {*default_labels(starts), *withdrawal_labels(starts)}
    if absorbing - set(names) or re.match(r"to\b", vocab.words(found.names[found.roles["grade"]])):
        raise found.error(
            "this matrix seems to have the starting grades across. Put them down the side."
        )
    cells = [row.cells[i] for row in found.table.rows for i in ends]
    columns: dict[str, Any] = found.keys(len(ends)) | {
        "to_grade": names * len(found.table.rows),
        "count": cells,
    }
    notes = [f"Not used: {found.names[i]!r}." for i in sizes[1:]]
    in_rates = found.unit(ends[0]) or vocab.measure_in(found.table.caption) == "default_rate"
    if sizes:
        columns["obligors"] = [size for size in found.table.column(sizes[0]) for _ in ends]
    elif in_rates:
        raise found.error(NEEDS_SIZES)
    return Records(columns, "a migration matrix", found.extras(found.covariates, len(ends)), notes)


def records_of(found: Columns) -> Records:
    if _is_matrix(found):
        return _matrix(found)
    several = isinstance(found.options.columns.get("default_rate"), list | tuple)
    if len(found.table.header) == 1 and not several and (records := _long(found)):
        return records
    return wide_records(found)
