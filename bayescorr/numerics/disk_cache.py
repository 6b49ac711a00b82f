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


def _checksum(files: list[Path]) -> bytes:
    return b"".join(sha256(file.read_bytes()).hexdigest().encode() for file in sorted(files))


@contextmanager
def verified(function: Callable[..., Any]) -> Iterator[None]:
    """Delete the function's files unless they are as they were when last it was loaded."""
    from numba.core.caching import FunctionCache  # internal, so the caller allows for any fault

    folder = Path(FunctionCache(function).cache_path)
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    pattern = f"*.{function.__qualname__}-*.{python}*.nb[ic]"
    record = folder / f"{function.__qualname__}.{python}.sha256"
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
