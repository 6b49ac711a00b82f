"""A job's panels, and whatever else its obligor file turns out to hold."""

import json
import logging
from typing import Any

from bayescorr.data import datasets
from bayescorr.data.any_reader import arguments_of, reader_for
from bayescorr.data.cohorts import cohorts
from bayescorr.data.loans import Loans
from bayescorr.data.panel import Panel, labels_of
from bayescorr.errors import DataError, DataWarning, ModelError
from bayescorr.held_warnings import held_back
from bayescorr.jobs.job import Input, Job, replaced
from bayescorr.risk.survivors import require_match

_log = logging.getLogger(__name__)
_OF_SERIES = "period ignore where sheet table decimal dayfirst encoding".split()
_RESHAPING = {"where", "score", "edges", "ignore", "agency"}
"""After any of these, the file's rows and grades may not be the panel's."""
_FOR_COHORTS = {"period": "date", "grade": "rating"} | {
    name: name for name in ("obligor", "segment", "defaults", "horizon", "dayfirst", "encoding")
}


def as_arguments(value: Any) -> Any:
    """With each `Input` as its path."""
    return replaced(value, Input, lambda each: each.path)


def _panel(job: Job, section: str) -> Panel:
    """Its section then has the arguments that repeat the reading."""
    file = job[section]["file"]
    if file.bundled:
        job.reader_arguments(section, [])
        with job.at(section):
            return datasets.load(file.bundled)
    with job.at(section):
        reader = reader_for(file.path, job[section])
    arguments = job.reader_arguments(section, arguments_of(reader))
    with job.at(section):
        panel = reader(file.path, **arguments)
    _record_reading(job, section, panel)
    return panel


def _record_reading(job: Job, section: str, panel: Panel) -> None:
    stated = {name: value for name, value in panel.arguments.items() if value is not None}
    job[section].update(json.loads(json.dumps(stated)))


def read_data(job: Job) -> Panel:
    panel = _panel(job, "data")
    if (file := job["macro"]["file"]) is None:
        return panel
    arguments = job.reader_arguments("macro", _OF_SERIES)
    with job.at("macro"):
        return panel.with_covariates(as_arguments(file), **arguments)


def _is_by_obligor(job: Job, panel: Panel) -> bool:
    return bool(panel.arguments.get("obligor")) and not any(map(job["data"].get, _RESHAPING))


def find_loans(job: Job, panel: Panel) -> None:
    """Unless the job says otherwise, an obligor file gives its own exposures, LGDs and maturities.

    The same holds for the LGDs and maturities in a file of exposures.
    """
    portfolio = job["portfolio"]
    is_guess = ("portfolio", "exposure") not in job.stated
    file = job["data"]["file"] if is_guess and _is_by_obligor(job, panel) else portfolio["exposure"]
    if not isinstance(file, Input):
        return
    axes = {dim: labels_of(panel, dim) for dim in panel.dims[1:]}
    try:
        with job.at("portfolio", "exposure"), held_back(DataWarning):
            offers = Loans(file.path, "exposure", axes).offers
    except DataError as error:
        if not is_guess:
            raise
        _log.info("Capital will not be in money. %s", error)
        return
    for name in ("exposure", "lgd", "maturity"):
        if name in offers and ("portfolio", name) not in job.stated:
            portfolio[name] = file
            _log.info("The %s is taken from %s.", name, file.path.name)


def read_migrations(job: Job, panel: Panel) -> Panel | None:
    """Unless the job says otherwise, an obligor file gives its own."""
    if job["lifetime"]["file"] is not None:
        moves = _panel(job, "lifetime")
        with job.at("lifetime"):
            require_match(panel, moves)
        return moves
    is_wanted = ("lifetime", "file") not in job.stated and panel.kind == "counts"
    if not (is_wanted and _is_by_obligor(job, panel) and len(panel.grades) > 1):
        return None
    given = panel.arguments
    if "rating" not in given:  # it was read as snapshots
        given = {new: given[old] for old, new in _FOR_COHORTS.items() if given.get(old)}
        given |= {"notches": "keep", "grade_order": list(panel.grades)}
    given.update(kind="migrations", step=None)
    try:
        moves = cohorts(job["data"]["file"].path, **given)
        require_match(panel, moves)
    except (DataError, ModelError) as error:
        _log.info("The obligor file gives no migrations for lifetime PDs. %s", error)
        return None
    job["lifetime"]["file"] = job["data"]["file"]
    _record_reading(job, "lifetime", moves)
    return moves
