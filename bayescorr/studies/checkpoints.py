"""A file of finished tasks: one line of JSON each, after a line that identifies the study."""

import json
import os
from pathlib import Path
from typing import Any

from bayescorr.errors import DataError
from bayescorr.studies.fingerprints import fingerprint

_VERSION = 4
"""All have one form. Before version 3, the hash does not see into model files, methods or
comprehensions."""
_EARLIER_DEFAULTS = {1: "0.2", 2: "0.5", 3: "0.5"}


class Checkpoint:
    """The results so far. Without a path they are kept in memory only."""

    def __init__(self, path: str | os.PathLike[str] | None, design: Any) -> None:
        self.results: dict[str, Any] = {}
        self.defaults: str | None = None
        """The release under whose default priors they were found, if those have changed since."""
        self._path = None if path is None else Path(path).expanduser()
        if self._path is None:
            return
        header = {"format": "bayescorr study", "version": _VERSION, "design": fingerprint(design)}
        raw = self._path.read_bytes() if self._path.exists() else b""
        if json.dumps(header).encode().startswith(raw):  # new, or killed while being begun
            self._path.write_bytes(b"")
            self._append(header)
            return
        *lines, torn = raw.split(b"\n")
        try:
            first, *records = map(json.loads, lines)
            ours = first["format"] == header["format"]
        except (ValueError, TypeError, KeyError):
            ours = False
        if not ours:
            raise DataError(
                f"{path} is not a study's checkpoint, or is damaged. It was left as it is."
            )
        if (version := first.get("version")) not in range(1, _VERSION + 1):
            raise DataError(f"{path} was written by a later release. Upgrade bayescorr.")
        if first.get("design") != fingerprint(design, deep=version >= 3):
            raise DataError(
                f"{path} holds a study with another design, estimators or seed. Restore those to "
                "resume it, or name a new checkpoint."
            )
        self.defaults = _EARLIER_DEFAULTS.get(version)
        self.results = {record["task"]: record["result"] for record in records}
        os.truncate(self._path, len(raw) - len(torn))

    def _append(self, record: Any) -> None:
        if self._path is not None:
            with self._path.open("a", encoding="utf-8", newline="\n") as file:
                file.write(json.dumps(record) + "\n")
                file.flush()
                os.fsync(file.fileno())

    def add(self, task: str, result: Any) -> None:
        self._append({"task": task, "result": result})
        self.results[task] = result
