"""What a model says of one parameter before seeing data: fixed values, a prior, and bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from bayescorr.compat import pm
from bayescorr.display import listed
from bayescorr.distributions.base import normal_cdf
from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.catalogue import CATALOGUE
from bayescorr.model.design import Design
from bayescorr.model.prior import Prior, scipy_twin
from bayescorr.model.values import by_label
from bayescorr.numerics.special import LOG_ROOT_TWO_PI


@dataclass(frozen=True)
class Form:
    """A name under which users state beliefs about a quantity that the graph holds otherwise."""

    of: Callable[[Tensor], Tensor]
    log_slope: Callable[[Tensor], Tensor]
    inverse: Callable[[np.ndarray], np.ndarray]


_SAME = Form(lambda x: x, pt.zeros_like, lambda x: x)
_ROOT = Form(pt.sqrt, lambda rho: -0.5 * pt.log(4 * rho), np.square)
_PROBABILITY = Form(normal_cdf, lambda probit: -0.5 * probit**2 - LOG_ROOT_TWO_PI, ndtri)

FORMS = {
    "rho": {"loading": _ROOT, "rho": _SAME},
    "rho_level": {"loading_level": _ROOT, "loading": _ROOT, "rho": _SAME},
    "threshold": {"threshold": _SAME, "pd": _PROBABILITY},
}
"""The first form of each carries the default prior."""


@dataclass(frozen=True, eq=False)
class Belief:
    """``fixed`` is flat, with NaN where free; the other arrays cover the free entries only."""

    name: str
    """The form that the prior is stated on."""
    prior: Prior | None
    form: Form
    fixed: np.ndarray
    arguments: dict[str, np.ndarray]
    stated_range: tuple[np.ndarray, np.ndarray]

    @property
    def low(self) -> np.ndarray:
        return self.form.inverse(self.stated_range[0])

    @property
    def high(self) -> np.ndarray:
        return self.form.inverse(self.stated_range[1])

    @property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed)

    @property
    def unbounded(self) -> bool:
        return bool(np.isinf(self.low).all() and np.isinf(self.high).all())

    def log_prior(self, values: Tensor) -> Tensor:
        """The prior's log density at the free entries, in the form that it is stated on."""
        if self.prior is None:
            return pt.zeros(())
        finite = {key: value for key, value in self.arguments.items() if np.isfinite(value).all()}
        return pm.logp(getattr(pm, self.prior.name).dist(**finite), self.form.of(values)).sum()


def belief_about(design: Design, quantity: str, dims: tuple[str, ...]) -> tuple[Belief, set[str]]:
    """The model's belief about ``quantity``, and the priors and fixed values that went into it."""
    model, forms = design.model, FORMS.get(quantity, {quantity: _SAME})
    axes = {dim: design.coords[dim] for dim in dims}
    used = set()

    fixed = np.full(design.shape_of(dims), np.nan).ravel()
    for name in forms.keys() & model.fixed.keys():
        if not dims and not isinstance(model.fixed[name], float) and quantity == "rho":
            raise ModelError(f"{name} is fixed by label, which needs loading='free'.")
        fixed = forms[name].inverse(by_label(model.fixed[name], axes, name).ravel())
        used.add(f"fixed {name}")
    free = np.isnan(fixed)

    name = next((name for name in forms if name in model.priors), next(iter(forms)))
    entry = CATALOGUE[name]
    prior = model.priors.get(name, entry.prior)
    low, high = np.full(free.sum(), float(entry.low)), np.full(free.sum(), float(entry.high))
    arguments: dict[str, Any] = {}
    if prior is not None and free.any():
        used.add(f"prior {name}")
        for key, value in prior.arguments.items():
            arguments[key] = by_label(value, axes, f"{key} of the prior of {name}").ravel()[free]
            if (blank := np.isnan(arguments[key])).any():
                lacking = np.array(design.entry_names(name, dims))[free][blank]
                raise ModelError(f"The prior has no {key} for {listed(lacking)}.")
        support = scipy_twin(prior.name, arguments).support()
        low, high = np.maximum(low, support[0]), np.minimum(high, support[1])
        if not (low < high).all():
            raise ModelError(
                f"The prior {prior} has no mass where {name} lies, between {entry.low:g} and "
                f"{entry.high:g}."
            )
    return Belief(name, prior, forms[name], fixed, arguments, (low, high)), used
