"""What a caller gives to be read, opened once however many readings of it are tried."""

import io
import os
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import pandas as pd

from bayescorr.data.readers import frames
from bayescorr.data.readers.sheets import MAX_BYTES, Row, Sheet, clean
from bayescorr.data.readers.sources import (
    MAX_RECORD_BYTES,
    existing_file,
    file_sheets,
    first_rows,
    stream_bytes,
)

_HEAD_ROWS = 2_000
_LARGE_BYTES, _LARGE_CELLS = 2**20, 200_000


class Source:
    """A path, a stream or a table in memory. It is not loaded until its cells are needed."""

    def __init__(self, given: Any, encoding: str | None = None) -> None:
        self.encoding, self.notes, self._raw = encoding, list[str](), b""
        self.whole = given
        """A path or a DataFrame, from which long columns can be read; otherwise None."""
        if isinstance(given, str | os.PathLike):
            self.whole = existing_file(given, MAX_RECORD_BYTES)
            self.name, self.is_large = self.whole.name, self.whole.stat().st_size > _LARGE_BYTES
        elif isinstance(given, io.IOBase):
            self.name, self.whole = Path(str(getattr(given, "name", "the stream"))).name, None
            self._raw = stream_bytes(cast(Any, given), self.name)
            self.is_large = len(self._raw) > _LARGE_BYTES
        elif isinstance(given, pd.DataFrame):
            self.name, self.is_large = "DataFrame", given.size > _LARGE_CELLS
        else:
            self.name, self.whole, self.is_large = "arrays", None, False
            self.sheets = frames.memory_sheets(given)

    @property
    def fits_in_sheets(self) -> bool:
        return not isinstance(self.whole, Path) or self.whole.stat().st_size <= MAX_BYTES

    @cached_property
    def sheets(self) -> list[Sheet]:
        if isinstance(self.whole, pd.DataFrame):
            return frames.memory_sheets(self.whole)
        raw = existing_file(self.whole, MAX_BYTES).read_bytes() if self.whole else self._raw
        return file_sheets(raw, self.name, self.encoding, self.notes)

    @cached_property
    def head(self) -> Sheet | None:
        """The first rows, if they can be had without the others."""
        if isinstance(self.whole, pd.DataFrame):
            return frames.memory_sheets(self.whole.iloc[:_HEAD_ROWS, : 10 * _HEAD_ROWS])[0]
        rows = first_rows(self.whole, self.encoding, _HEAD_ROWS) if self.whole else []
        numbered = [Row(f"row {i}", [*map(clean, row)]) for i, row in enumerate(rows, start=1)]
        return Sheet("", numbered) if rows else None
