"""The arguments of a prior that has a given equal-tailed interval."""

import math
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import betainc, gammaincinv, ndtri

from bayescorr.errors import ModelError


def _root(function: Callable[[float], float]) -> float:
    """Of a monotone function of a positive number."""
    return math.exp(brentq(lambda x: function(math.exp(x)), -5, 40, xtol=1e-12))


def _normal(lower: float, upper: float, tail: float) -> dict[str, float]:
    return {"mu": (lower + upper) / 2, "sigma": (lower - upper) / (2 * float(ndtri(tail)))}


def _log_normal(lower: float, upper: float, tail: float) -> dict[str, float]:
    return _normal(math.log(lower), math.log(upper), tail)


def _gamma(lower: float, upper: float, tail: float) -> dict[str, float]:
    alpha = _root(lambda a: gammaincinv(a, tail) / gammaincinv(a, 1 - tail) - lower / upper)
    return {"alpha": alpha, "beta": float(gammaincinv(alpha, tail)) / lower}


def _beta(lower: float, upper: float, tail: float) -> dict[str, float]:
    def beta_for(alpha: float) -> float:
        def below(log_beta: float) -> float:
            return betainc(alpha, math.exp(log_beta), lower) - tail

        return math.exp(brentq(below, -40, 60, xtol=1e-12))

    def above(log_alpha: float) -> float:
        return 1 - betainc(alpha := math.exp(log_alpha), beta_for(alpha), upper) - tail

    alpha = math.exp(brentq(above, -10, 20, xtol=1e-12))
    return {"alpha": alpha, "beta": beta_for(alpha)}


FAMILIES = {
    "Beta": (_beta, 0.0, 1.0),
    "Gamma": (_gamma, 0.0, math.inf),
    "LogNormal": (_log_normal, 0.0, math.inf),
    "Normal": (_normal, -math.inf, math.inf),
}
"""How each is matched, and the ends of its support."""


def matching(name: str, lower: float, upper: float, probability: float) -> dict[str, float]:
    match, least, most = FAMILIES[name]
    if not lower < upper:
        raise ModelError(f"An interval's lower ({lower:g}) must be below its upper ({upper:g}).")
    if not least < lower < upper < most:
        raise ModelError(
            f"A {name} prior's interval lies strictly between {least:g} and {most:g}, unlike "
            f"{lower:g} to {upper:g}. Give rates as fractions, or name another distribution."
        )
    try:
        return match(lower, upper, (1 - probability) / 2)
    except ValueError:
        raise ModelError(f"No {name} prior has the interval {lower:g} to {upper:g}.") from None
