"""What a model says of one parameter before seeing data: fixed values, a prior, and bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from bayescorr.compat import pm
from bayescorr.display import listed
from bayescorr.distributions.base import normal_cdf, normal_quantile
from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.numerics.special import LOG_ROOT_TWO_PI
from bayescorr.spec.catalogue import CATALOGUE
from bayescorr.spec.default_priors import default_for
from bayescorr.spec.design import Design
from bayescorr.spec.families import family_of
from bayescorr.spec.prior import Prior
from bayescorr.spec.values import by_label


@dataclass(frozen=True)
class Form:
    """A scale on which a quantity's prior or value can be stated, such as the loading for rho."""

    of: Callable[[Tensor], Tensor]
    log_slope: Callable[[Tensor], Tensor]
    inverse: Callable[[Any], Any]
    """For an array or a tensor."""


def _probit(pd: Any) -> Any:
    return ndtri(pd) if isinstance(pd, np.ndarray) else normal_quantile(pd)


_SAME = Form(lambda x: x, pt.zeros_like, lambda x: x)
_ROOT = Form(pt.sqrt, lambda rho: -0.5 * pt.log(4 * rho), lambda loading: loading**2)
_PROBABILITY = Form(normal_cdf, lambda probit: -0.5 * probit**2 - LOG_ROOT_TWO_PI, _probit)
_THRESHOLDS = {"threshold": _SAME, "pd": _PROBABILITY, "pd_probit": _SAME}


def _annual(periods_a_year: float) -> Form:
    """The annual phi under which a long average is as uncertain: equal memory, in years.

    An AR(1) series remembers ``(1 + phi) / (1 - phi)`` periods. For a persistent one the result
    is close to ``phi ** periods_a_year``; unlike that power, it covers a negative phi too.
    """
    c = (periods_a_year - 1) / (periods_a_year + 1)
    return Form(
        lambda phi: (phi - c) / (1 - c * phi),
        lambda phi: np.log1p(-c * c) - 2 * pt.log1p(-c * phi),
        lambda annual: (annual + c) / (1 + c * annual),
    )


def forms_of(design: Design, quantity: str) -> dict[str, Form]:
    """By name. The first carries the default prior."""
    if quantity in ("threshold", "threshold_level"):
        # Jeffreys' prior suits one series. Over many buckets its upward push would add up.
        return ({"pd": _PROBABILITY} if design.is_lone_series else {}) | _THRESHOLDS
    if quantity == "phi":
        annual = {"annual_phi": _annual(design.periods_a_year)}
        is_annual = design.periods_a_year == 1 or not design.hierarchical
        return {"phi": _SAME} | annual if is_annual else annual | {"phi": _SAME}
    rho = {"loading": _ROOT, "rho": _SAME}
    if quantity == "rho_level":
        # Where each label has a rho of its own, those names are theirs.
        each_own = design.model.loading in ("constant", "free")
        return {"loading_level": _ROOT} | ({} if each_own else rho)
    return rho if quantity == "rho" else {quantity: _SAME}


@dataclass(frozen=True, eq=False)
class Parameter:
    """``fixed`` is flat, with NaN where free; the other arrays cover the free entries only."""

    quantity: str
    dims: tuple[str, ...]
    name: str
    """The form that the prior is stated on."""
    form: Form
    prior: Prior | None
    arguments: dict[str, np.ndarray]
    stated_range: tuple[np.ndarray, np.ndarray]
    support: tuple[np.ndarray, np.ndarray]
    """Of the prior, before it is truncated to that range."""
    fixed: np.ndarray
    fixed_by: str | None
    """The entry of the model's ``fixed`` behind those values; None for a default."""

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

    @property
    def variable(self) -> tuple[str, tuple[str, ...]]:
        """The name and dims of the random variable that has the prior."""
        is_level = self.quantity.endswith("_level") and not self.name.endswith("_level")
        name = self.name + "_level" if is_level else self.name
        name = "inner_cut" if name == "cut" else name
        return (name, self.dims) if self.free.all() else (f"free_{name}", (f"free_{name}_entry",))

    def shape_of_variable(self, design: Design) -> tuple[int, ...]:
        return design.shape_of(self.dims) if self.free.all() else (int(self.free.sum()),)

    def draw(self, rng: np.random.Generator, count: int = 2000) -> np.ndarray:
        """The free entries from their prior, over ``[draw, entry]``."""
        assert self.prior is not None
        law = family_of(self.prior.name, self.arguments)
        low, high = map(law.cdf, self.stated_range)
        return self.form.inverse(law.ppf(rng.uniform(low, high, (count, len(low)))))

    def distribution(self) -> tuple[Any, dict[str, np.ndarray]]:
        """The prior's PyMC class and arguments, before any truncation to the range."""
        assert self.prior is not None
        finite = {key: value for key, value in self.arguments.items() if np.isfinite(value).all()}
        return getattr(pm, self.prior.name), finite

    def log_prior(self, stated: Tensor) -> Tensor:
        """The prior's log density at the free entries, given in the form that it is stated on."""
        if self.prior is None:
            return pt.zeros(())
        family, arguments = self.distribution()
        return pm.logp(family.dist(**arguments), stated).sum()

    def completed(self, values: Tensor) -> Tensor:
        """The flat vector of every entry, from that of the free ones."""
        if self.free.all():
            return values
        size = len(self.fixed)
        source = np.where(self.free, size + self.free.cumsum() - 1, np.arange(size))
        return pt.concatenate([np.nan_to_num(self.fixed), values])[source]


def _fixed_values(
    design: Design, quantity: str, dims: tuple[str, ...]
) -> tuple[np.ndarray, str | None]:
    model, axes = design.model, {dim: design.coords[dim] for dim in dims}
    for name, form in forms_of(design, quantity).items():
        if name in model.fixed:
            if not dims and not isinstance(model.fixed[name], float) and quantity == "rho":
                raise ModelError(f"{name} is fixed by label, which needs loading='free'.")
            return form.inverse(by_label(model.fixed[name], axes, name).ravel()), name
    default = model.priors.get(quantity, default_for(design, quantity))
    value = default if isinstance(default, float) else np.nan
    return np.full(design.shape_of(dims), value).ravel(), None


def parameter_of(design: Design, quantity: str, dims: tuple[str, ...]) -> Parameter:
    """What the model, or else the defaults, say of ``quantity``."""
    model, forms = design.model, forms_of(design, quantity)
    fixed, fixed_by = _fixed_values(design, quantity, dims)
    free, axes = np.isnan(fixed), {dim: design.coords[dim] for dim in dims}

    name = next((name for name in forms if name in model.priors), next(iter(forms)))
    prior, limits = model.priors.get(name, default_for(design, name)), CATALOGUE[name]
    if isinstance(prior, float) and free.any():
        raise ModelError(f"Fix {name} for every label, or give the others a prior.")
    prior = prior if isinstance(prior, Prior) and free.any() else None
    low, high = np.full(free.sum(), float(limits.low)), np.full(free.sum(), float(limits.high))
    arguments: dict[str, Any] = {}
    support = low, high
    if prior is not None:
        for key, value in prior.arguments.items():
            arguments[key] = by_label(value, axes, f"{key} of the prior of {name}").ravel()[free]
            if (blank := np.isnan(arguments[key])).any():
                lacking = np.array(design.entry_names(name, dims))[free][blank]
                raise ModelError(f"The prior has no {key} for {listed(lacking)}.")
        ends = family_of(prior.name, arguments).support()
        # SciPy reaches stated bounds through a shift and a scale, which may round them.
        ends = arguments.get("lower", ends[0]), arguments.get("upper", ends[1])
        support = ends[0] + np.zeros(len(low)), ends[1] + np.zeros(len(low))
        low, high = np.maximum(low, support[0]), np.minimum(high, support[1])
        if not (low < high).all():
            raise ModelError(
                f"The prior {prior} has no mass where {name} lies, between {limits.low:g} and "
                f"{limits.high:g}."
            )
    return Parameter(
        quantity, dims, name, forms[name], prior, arguments, (low, high), support, fixed, fixed_by
    )
