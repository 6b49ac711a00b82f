"""The role of each column of a table, from its name, its contents or the caller's word."""

import re
from dataclasses import dataclass, field
from typing import Any

from bayescorr.data.periods import parse_period
from bayescorr.data.readers import vocabulary as vocab
from bayescorr.data.readers.dates import is_calendar_period, span_in
from bayescorr.data.readers.numbers import is_figure
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import Cell, Row, as_text
from bayescorr.data.readers.tables import Table
from bayescorr.display import choose_from, listed
from bayescorr.errors import DataError

KEYS = ("period", "quarter", "month", "segment", "grade", "to_grade")


@dataclass
class Records:
    """Raw cells under the standard names, with the ``place`` that each row came from."""

    columns: dict[str, list[Any]]
    layout: str
    extras: dict[str, list[Cell]] = field(default_factory=dict)
    """Other columns of the same length, which may be covariates."""
    notes: list[str] = field(default_factory=list)
    period_months: int | None = None
    """Where a title gives the length of the period."""
    trusted: bool = False
    """Whether the rates are in this package's own tidy form, where they are fractions."""
    headers: list[str] = field(default_factory=list)
    """Of the measures' columns. These and the ``titles`` may state a horizon."""
    titles: list[str] = field(default_factory=list)


def _transposed(table: Table) -> Table:
    """A table with periods across, turned so that they run down."""
    names = table.header[-1]
    labels = [
        i
        for i, name in enumerate(names)
        if not is_calendar_period(name) and not all(map(is_figure, table.column(i)))
    ]
    labels = labels or [0]
    levels: list[list[Cell]] = []
    for i in labels:
        level: list[Cell] = ["period" if i == labels[-1] else None]
        for cell in table.column(i):
            level.append(level[-1] if cell is None and len(level) > 1 and i != labels[-1] else cell)
        levels.append(level)
    rows = [
        Row(f"column {as_text(name)}", [name, *table.column(i)])
        for i, name in enumerate(names)
        if i not in labels
    ]
    return Table(table.sheet, table.titles, levels, rows, table.skipped)


class Columns:
    """One table, with the role of each column worked out."""

    def __init__(
        self, table: Table, source: str, options: Options, measure: str | None = None
    ) -> None:
        self.source, self.options, self.measure = source, options, measure
        self.level_roles: list[str | None] = [None] * len(table.header)
        self.turned = sum(map(is_calendar_period, table.header[-1])) > 1
        if len(table.header) == 2 and sum(map(is_calendar_period, table.header[0])) > 1:
            table.header, self.turned = table.header[::-1], True
        if self.turned:
            table = self._turn(table)
        self.table = table
        self.names = [
            " ".join(as_text(level[i]) for level in table.header).strip()
            for i in range(len(table.header[0]))
        ]
        self.covariates = [self.find(name, "covariates") for name in options.covariates]
        ignored = {vocab.words(name) for name in options.ignore}
        self.ignored = [i for i, name in enumerate(self.names) if vocab.words(name) in ignored]
        self.roles: dict[str, int] = {}
        self.period_months: int | None = None
        self._assign_keys()

    def _turn(self, table: Table) -> Table:
        if len(table.header) == 2:  # a measure under each period: one row for each instead
            measures, names = table.header
            keys = [i for i, name in enumerate(names) if not is_calendar_period(name)]
            periods = list(dict.fromkeys(name for name in names if is_calendar_period(name)))
            kinds = list(
                dict.fromkeys(m for m, name in zip(measures, names, strict=True) if name in periods)
            )
            at = {pair: i for i, pair in enumerate(zip(measures, names, strict=True))}
            rows = [
                Row(
                    row.place,
                    [
                        *(row.cells[i] for i in keys),
                        kind,
                        *(row.cells[at[kind, p]] if (kind, p) in at else None for p in periods),
                    ],
                )
                for row in table.rows
                for kind in kinds
            ]
            header = [*(names[i] or measures[i] for i in keys), "measure", *periods]
            table = Table(table.sheet, table.titles, [header], rows, table.skipped)
        turned = _transposed(table)
        columns = [i for i, name in enumerate(table.header[-1]) if not is_calendar_period(name)]
        self.level_roles = [vocab.role_of(table.header[-1][i]) for i in columns][
            : len(turned.header)
        ]
        return turned

    def error(self, problem: str) -> DataError:
        return DataError(f"{self.source}: {problem}")

    def find(self, name: Any, argument: str) -> int:
        for same in (str.strip, str.casefold, vocab.words):
            found = [i for i, own in enumerate(self.names) if same(own) == same(str(name))]
            if len(found) == 1:
                return found[0]
        raise self.error(
            f"{argument}={name!r} names no single column. {choose_from(name, self.names)}"
        )

    @property
    def rest(self) -> list[int]:
        taken = {*self.roles.values(), *self.covariates, *self.ignored}
        return [i for i in range(len(self.names)) if i not in taken]

    def assign(self, role: str, *others: str) -> None:
        """Give ``role`` to the column named for it, or else to the one whose name means it."""
        if (name := self.options.columns.get(role)) is not None:
            self.roles[role] = self.find(name, role)
            return
        chosen = {
            vocab.words(name) for name in self.options.columns.values() if isinstance(name, str)
        }
        found = [
            i
            for i in self.rest
            if vocab.role_of(self.names[i]) in (role, *others)
            and vocab.words(self.names[i]) not in chosen
        ]
        standard = [i for i in found if vocab.words(self.names[i]) in (vocab.words(role), "year")]
        found = standard if len(standard) == 1 and role not in ("segment", "grade") else found
        if len(found) > 1:
            names = [self.names[i] for i in found]
            raise self.error(
                f"{listed(map(repr, names))} could each be the {role}. Pass "
                f"{role}={names[0]!r} or another."
            )
        if found:
            self.roles[role] = found[0]

    def _assign_keys(self) -> None:
        given = self.options.columns.get("period")
        self.period_label = given if given is not None and parse_period(given) is not None else None
        for role in KEYS:
            if not (role == "period" and self.period_label is not None) and not (
                self.turned and role != "period"
            ):
                self.assign(role)
        for part in ("quarter", "month"):
            if "period" not in self.roles and part in self.roles:
                self.roles["period"] = self.roles.pop(part)
                labels = [parse_period(cell) for cell in self.table.column(self.roles["period"])]
                if all(
                    label is None or (isinstance(label, int) and label < 1800) for label in labels
                ):
                    self.period_months = 3 if part == "quarter" else 1
        for i in self.rest[:2]:
            cells = [cell for cell in self.table.column(i) if cell is not None]
            dated = cells and sum(map(is_calendar_period, cells)) > 0.6 * len(cells)
            if "period" not in self.roles and dated and vocab.role_of(self.names[i]) is None:
                self.roles["period"] = i

    def keys(self, repeats: int = 1) -> dict[str, list[Any]]:
        """The key columns. An outer key that is left blank continues from the row above."""
        keys = {role: i for role, i in self.roles.items() if role in KEYS}
        columns = {}
        for role, i in keys.items():
            cells = self.table.column(i)
            for row in range(1, len(cells) if i < max(keys.values()) else 0):
                cells[row] = cells[row - 1] if cells[row] is None else cells[row]
            columns[role] = [cell for cell in cells for _ in range(repeats)]
        if "period" not in columns:
            columns["period"] = [self._sole_period()] * (len(self.table.rows) * repeats)
        return columns | {"place": [row.place for row in self.table.rows for _ in range(repeats)]}

    def _sole_period(self) -> Any:
        if self.period_label is not None:
            return self.period_label
        if span := next(filter(None, map(span_in, self.table.titles[::-1])), None):
            label, self.period_months = span
            return label
        for caption in (self.table.caption, self.table.sheet.name):
            found = re.findall(r"\b(?:19|20)\d\d(?: ?Q[1-4]|-\d\d\b)?", caption)
            if len(found) == 1:
                return found[0]
        raise self.error(
            f"no column gives the period, among {listed(map(repr, self.names), 12)}. Name it with "
            "period=; or for a table of one period give its first year, as in period=2016, and "
            "period_months= if it is not a year long."
        )

    def unit(self, column: int) -> str | None:
        captions = [self.names[column], *self.table.titles[::-1], self.table.sheet.name]
        return next(filter(None, map(vocab.unit_in, captions)), None)

    def extras(self, columns: list[int], repeats: int = 1) -> dict[str, list[Cell]]:
        return {
            self.names[i]: [c for c in self.table.column(i) for _ in range(repeats)]
            for i in columns
            if self.names[i]
        }
