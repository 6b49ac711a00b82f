"""A checksum for each kernel's files in numba's cache.

Numba loads whatever it finds. A damaged file would raise an error at best, and at worst run as
machine code.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"


def _checksum(files: list[Path]) -> bytes:
    return b"".join(sha256(file.read_bytes()).hexdigest().encode() for file in sorted(files))


def _record_of(function: Callable[..., Any]) -> Path:
    from numba.core.caching import FunctionCache  # internal, so the caller allows for any fault

    return Path(FunctionCache(function).cache_path, f"{function.__qualname__}.{_PYTHON}.sha256")


def is_cached(function: Callable[..., Any]) -> bool:
    with suppress(Exception):  # as where no folder can be written
        return _record_of(function).is_file()
    return False


@contextmanager
def verified(function: Callable[..., Any]) -> Iterator[None]:
    """Delete the function's files unless they are as they were when last it was loaded."""
    record = _record_of(function)
    folder, pattern = record.parent, f"*.{function.__qualname__}-*.{_PYTHON}*.nb[ic]"
    expected = record.read_bytes() if record.is_file() else b""
    if _checksum(files := list(folder.glob(pattern))) != expected:
        for file in files:
            file.unlink(missing_ok=True)
    yield
    with suppress(OSError):
        if (found := _checksum(list(folder.glob(pattern)))) != expected:
            scratch = record.with_suffix(f".{os.getpid()}")
            scratch.write_bytes(found)
            scratch.replace(record)
