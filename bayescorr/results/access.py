"""The way into a result for the rest of the package. None of it is public."""

import xarray as xr

from bayescorr.results.average import Average
from bayescorr.results.estimates import Estimates
from bayescorr.results.fit import Fit, require_fit, warn_unless_converged
from bayescorr.results.state import FitState
from bayescorr.results.storage import Stored
from bayescorr.simulation.stack import Stack
from bayescorr.spec.design import Design


def design_of(result: Estimates) -> Design:
    return result._design


def posterior_of(fit: Fit) -> xr.Dataset:
    return fit._parameters


def state_of(fit: Fit) -> FitState:
    return fit._state


def stored_of(fit: Fit) -> Stored:
    return fit._stored


def stack_of(fit: Fit | Average, warn: bool = True) -> Stack:
    """The draws, ready to run forwards. A public function warns if they did not converge."""
    checked = fit if isinstance(fit, Average) else require_fit(fit)
    if warn:
        warn_unless_converged(checked, stacklevel=4)
    return checked._stack
