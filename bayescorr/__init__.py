"""Bayesian default probabilities and asset correlations from short credit histories.

Names load on first use, so reading a file or asking for help never imports PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayescorr.home import give_pytensor_a_folder as _give_pytensor_a_folder
from bayescorr.version import VERSION

__version__ = VERSION
_give_pytensor_a_folder()

_HOMES = {
    "ConvergenceWarning": "errors",
    "DataError": "errors",
    "DataWarning": "errors",
    "Fit": "results.fit",
    "MaximumLikelihood": "inference.maximum_likelihood",
    "Model": "spec.model",
    "ModelError": "errors",
    "Panel": "data.panel",
    "Prior": "spec.prior",
    "average": "selection.averaging",
    "search": "selection.search",
    "build": "inference.sampling",
    "check": "selection.checks",
    "check_prior": "selection.checks",
    "compare": "selection.comparison",
    "export": "reporting.export",
    "hypotheses": "selection.hypotheses",
    "lfo": "selection.scoring",
    "loo": "selection.scoring",
    "predictive": "selection.predictive",
    "report": "reporting.page",
    "sensitivity": "results.sensitivity",
    "cohorts": "data.cohorts",
    "fit": "inference.sampling",
    "load": "selection.search_result",
    "run": "jobs.running",
    "mle": "inference.maximum_likelihood",
    "read": "data.reading",
    "to_pymc": "generative.model",
    "simulate": "simulation.panels",
}
_MODULES = {"datasets": "data.datasets", "plots": "reporting.plots"} | {
    name: name for name in ("classical", "distributions", "risk", "studies")
}

__all__ = [*_HOMES, *_MODULES]

if TYPE_CHECKING:
    from bayescorr import classical as classical
    from bayescorr import distributions as distributions
    from bayescorr import risk as risk
    from bayescorr import studies as studies
    from bayescorr.data import datasets as datasets
    from bayescorr.data.cohorts import cohorts as cohorts
    from bayescorr.data.panel import Panel as Panel
    from bayescorr.data.reading import read as read
    from bayescorr.errors import ConvergenceWarning as ConvergenceWarning
    from bayescorr.errors import DataError as DataError
    from bayescorr.errors import DataWarning as DataWarning
    from bayescorr.errors import ModelError as ModelError
    from bayescorr.generative.model import to_pymc as to_pymc
    from bayescorr.inference.maximum_likelihood import MaximumLikelihood as MaximumLikelihood
    from bayescorr.inference.maximum_likelihood import mle as mle
    from bayescorr.inference.sampling import build as build
    from bayescorr.inference.sampling import fit as fit
    from bayescorr.jobs.running import run as run
    from bayescorr.reporting import plots as plots
    from bayescorr.reporting.export import export as export
    from bayescorr.reporting.page import report as report
    from bayescorr.results.fit import Fit as Fit
    from bayescorr.results.sensitivity import sensitivity as sensitivity
    from bayescorr.selection.averaging import average as average
    from bayescorr.selection.checks import check as check
    from bayescorr.selection.checks import check_prior as check_prior
    from bayescorr.selection.comparison import compare as compare
    from bayescorr.selection.hypotheses import hypotheses as hypotheses
    from bayescorr.selection.predictive import predictive as predictive
    from bayescorr.selection.scoring import lfo as lfo
    from bayescorr.selection.scoring import loo as loo
    from bayescorr.selection.search import search as search
    from bayescorr.selection.search_result import load as load
    from bayescorr.simulation.panels import simulate as simulate
    from bayescorr.spec.model import Model as Model
    from bayescorr.spec.prior import Prior as Prior


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        value = import_module(f"bayescorr.{_MODULES[name]}")
    elif name in _HOMES:
        value = getattr(import_module(f"bayescorr.{_HOMES[name]}"), name)
    else:
        raise AttributeError(f"module 'bayescorr' has no attribute {name!r}")
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
