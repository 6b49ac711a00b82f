"""A file of finished tasks: one line of JSON each, after a line that identifies the study."""

import dataclasses
import functools
import json
import os
import types
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescorr.data.panel import Panel
from bayescorr.errors import DataError
from bayescorr.model.spec import Model

_VERSION = 2
"""Version 1 has the same form, but its results are under the independent default priors."""


def _describe(value: Any, seen: tuple[int, ...] = ()) -> Any:
    """Plain data that changes whenever ``value`` would give other results."""
    if id(value) in seen:
        return "itself"
    inner = functools.partial(_describe, seen=(*seen, id(value)))
    if isinstance(value, Model):
        return value.replace().to_dict()
    if isinstance(value, Panel):
        return [value.digest, value.covariate_history.to_csv()]
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, xr.Dataset | xr.DataArray):
        return inner(value.to_dict())
    if isinstance(value, np.ndarray | np.generic):
        return inner(value.tolist())
    if isinstance(value, Mapping):
        return [[str(key), inner(item)] for key, item in value.items()]
    if isinstance(value, list | tuple | range):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, types.CodeType):
        return inner([value.co_code.hex(), value.co_consts, value.co_names])
    if isinstance(value, types.FunctionType):
        # A function's code, and the values and sibling functions that it refers to.
        named = [value.__globals__.get(name) for name in value.__code__.co_names]
        own = [
            x
            for x in named
            if not callable(x)
            or dataclasses.is_dataclass(x)
            or getattr(x, "__module__", "") == value.__module__
        ]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return inner([value.__code__, value.__defaults__, value.__kwdefaults__, cells, own])
    if isinstance(value, types.ModuleType | type):
        return value.__name__
    if dataclasses.is_dataclass(value):
        return [
            type(value).__name__,
            inner({f.name: getattr(value, f.name) for f in dataclasses.fields(value)}),
        ]
    if hasattr(value, "__dict__"):
        return [type(value).__name__, inner(vars(value))]
    return repr(value)


def fingerprint(design: Any) -> str:
    return sha256(json.dumps(_describe(design), sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """The results so far. Without a path they are kept in memory only."""

    def __init__(self, path: str | os.PathLike[str] | None, design: Any) -> None:
        self.results: dict[str, Any] = {}
        self.version = _VERSION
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
        self.version = first.get("version")
        if self.version not in (1, _VERSION):
            raise DataError(f"{path} was written by a later release. Upgrade bayescorr.")
        if first.get("design") != header["design"]:
            raise DataError(
                f"{path} holds a study with another design, estimators or seed. Restore those to "
                "resume it, or name a new checkpoint."
            )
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
