"""Which of the two readers a file needs, for callers that take any file."""

import inspect
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from bayescorr.data.cohorts import cohorts
from bayescorr.data.panel import Panel
from bayescorr.data.readers.obligor_columns import is_history
from bayescorr.data.reading import read
from bayescorr.data.source import Source
from bayescorr.errors import DataError


def reader_for(path: Path, arguments: Collection[str]) -> Callable[..., Panel]:
    """`bayescorr.cohorts` for a rating history, and `bayescorr.read` for any other file."""
    if {"rating", "date", "step", "kind"}.intersection(arguments):
        return cohorts
    if "defaults" in arguments:
        return read
    if not (head := (source := Source(path)).head):
        with suppress(DataError):  # the reader names the fault, and may have been given the cure
            head = max(source.sheets, key=lambda sheet: len(sheet.rows))
    return cohorts if head and any(is_history(row.cells) for row in head.rows[:50]) else read


def arguments_of(reader: Callable[..., Panel]) -> list[str]:
    return list(inspect.signature(reader).parameters)[1:]
