"""A job's progress and warnings, on the screen and in a file."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PACKAGE, _log = logging.getLogger("bayescorr"), logging.getLogger(__name__)


@contextmanager
def _warnings_logged() -> Iterator[None]:
    """Each is shown once, although a job reads some files several times."""
    seen, show = set[str](), warnings.showwarning

    def logged(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _log.warning("Warning: %s", message)
            show(message, *where, **more)

    with warnings.catch_warnings():
        warnings.showwarning = logged
        yield


@contextmanager
def logged_to(path: Path, is_shown: bool) -> Iterator[None]:
    """Whatever ends the job early is the file's last entry."""
    file, screen = logging.FileHandler(path, "w", "utf-8"), logging.StreamHandler(sys.stderr)
    file.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%Y-%m-%d %H:%M:%S"))
    screen.setFormatter(logging.Formatter("%(asctime)s  %(message)s", "%H:%M:%S"))
    # Warnings and errors reach the screen by their usual ways.
    screen.addFilter(lambda record: is_shown and record.levelno == logging.INFO)
    level = _PACKAGE.level
    _PACKAGE.setLevel(logging.INFO)
    for handler in (file, screen):
        _PACKAGE.addHandler(handler)
    try:
        with _warnings_logged():
            yield
    except BaseException as error:
        _log.error("Stopped, and no pack was written. %s: %s", type(error).__name__, error)
        raise
    finally:
        _PACKAGE.setLevel(level)
        for handler in (file, screen):
            _PACKAGE.removeHandler(handler)
            handler.close()
