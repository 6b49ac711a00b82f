"""The folder that a job fills. It appears whole or not at all, and no good pack is lost to it."""

import itertools
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayescorr.errors import DataError
from bayescorr.jobs.job import Job
from bayescorr.reporting.record import FIT, RECORD, Record
from bayescorr.results.storage import scratch_beside

_log = logging.getLogger(__name__)
REPORT, TABLES, JOB, LOG = "report.html", "tables.xlsx", "job.toml", "run.log"
SEARCH, MIGRATIONS = "search.nc", "migrations.nc"
_OWN = {REPORT, TABLES, JOB, LOG, SEARCH, MIGRATIONS, FIT, RECORD}


def record_in(folder: Path) -> Record | None:
    with suppress(DataError):
        return Record.of(folder)
    return None


def require_room(job: Job) -> None:
    """Refuse an ``out`` whose replacement would take away anything but an earlier pack."""
    with job.at("", "out"):
        if job.out == job.previous:
            raise DataError("This is the previous pack. Name a new folder for this one.")
        for path in (job.path, *(each.path for each in job.inputs.values())):
            if path.is_relative_to(job.out):
                raise DataError(f"{job.out} holds {path.name}. Name a folder for the pack alone.")
        is_taken = job.out.is_file() or (job.out.is_dir() and any(job.out.iterdir()))
        if is_taken and not (job.out / RECORD).is_file():
            raise DataError(f"{job.out} exists, and is no pack. Name another folder.")
        job.out.parent.mkdir(parents=True, exist_ok=True)


@contextmanager
def scratch_folder(out: Path) -> Iterator[Path]:
    (scratch := scratch_beside(out)).mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _is_spent(old: Path, new: Path) -> bool:
    """Whether it is only an earlier try at the same pack, to which nobody has added anything."""
    before, names = record_in(old), {path.name for path in old.iterdir()}
    is_same = before is not None and before.last_period == Record.of(new).last_period
    return not names or (is_same and names <= _OWN)


def put_in_place(scratch: Path, out: Path) -> None:
    if not out.exists():
        scratch.rename(out)
        return
    names = (out.with_name(f"{out.name}-replaced-{number}") for number in itertools.count(1))
    aside = out.rename(next(name for name in names if not name.exists()))
    try:
        scratch.rename(out)
    except BaseException:
        aside.rename(out)
        raise
    if _is_spent(aside, out):
        shutil.rmtree(aside)
    else:
        _log.info("What was in %s is kept as %s.", out.name, aside.name)
