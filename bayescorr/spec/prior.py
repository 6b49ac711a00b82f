"""Priors: a closed list of PyMC distributions, so that a file can never name code to run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayescorr.display import choose_from, listed
from bayescorr.errors import ModelError
from bayescorr.spec.values import FrozenMap, freeze, numbers_in, pairwise, thaw

_ARGUMENTS: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": 0.0, "sigma": 1.0},
    "TruncatedNormal": {"mu": 0.0, "sigma": 1.0, "lower": -math.inf, "upper": math.inf},
    "StudentT": {"nu": None, "mu": 0.0, "sigma": 1.0},
    "HalfNormal": {"sigma": 1.0},
    "HalfCauchy": {"beta": None},
    "LogNormal": {"mu": 0.0, "sigma": 1.0},
    "Exponential": {"lam": None},
    "Gamma": {"alpha": None, "beta": None},
    "Beta": {"alpha": None, "beta": None},
    "Uniform": {"lower": 0.0, "upper": 1.0},
    "LKJCorr": {"eta": 1.0},
}
"""Each argument's default; None where it is required."""
_POSITIVE = {"sigma", "nu", "lam", "alpha", "beta", "eta"}


@dataclass(frozen=True, init=False)
class Prior:
    """A prior distribution, named and parameterised as in PyMC.

    An argument is a number, a list in the panel's order, or a dict by label. A prior that reaches
    beyond its parameter's range is truncated to that range.

    Examples
    --------
    >>> Prior("Beta", alpha=1.5, beta=2)
    Prior('Beta', alpha=1.5, beta=2)
    """

    name: str
    arguments: Mapping[str, Any]

    def __init__(self, name: str, **arguments: Any) -> None:
        if name not in _ARGUMENTS:
            raise ModelError(f"There is no prior {name!r}. {choose_from(name, _ARGUMENTS)}")
        defaults = _ARGUMENTS[name]
        required = [key for key, default in defaults.items() if default is None]
        if set(arguments) - set(defaults) or set(required) - set(arguments):
            raise ModelError(
                f"A {name} prior takes {listed(defaults)}, but was given "
                f"{listed(arguments) or 'nothing'}."
            )
        given = {
            key: freeze(arguments.get(key, d), f"{name}'s {key}") for key, d in defaults.items()
        }
        for key, value in given.items():
            numbers = numbers_in(value)
            open_ended = name == "TruncatedNormal" and key in ("lower", "upper")
            if not open_ended and not all(map(math.isfinite, numbers)):
                raise ModelError(f"{name}'s {key} must be finite, not {thaw(value)}.")
            if key in _POSITIVE and not all(number > 0 for number in numbers):
                raise ModelError(f"{name}'s {key} must be positive, not {thaw(value)}.")
        lower, upper = given.get("lower"), given.get("upper")
        if isinstance(lower, float) and isinstance(upper, float) and lower >= upper:
            raise ModelError(f"{name}'s lower ({lower:g}) must be below its upper ({upper:g}).")
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "arguments", FrozenMap(given))

    @classmethod
    def from_interval(
        cls, lower: Any, upper: Any, probability: float = 0.9, distribution: str = "Beta"
    ) -> "Prior":
        """The prior that has ``probability`` between an expert's bounds, and the rest split evenly.

        Parameters
        ----------
        lower, upper : numbers, or lists or dicts by label of one shape
        distribution : {"Beta", "Gamma", "LogNormal", "Normal"}
            Beta suits a PD or rho.

        Examples
        --------
        >>> Prior.from_interval(0.0005, 0.005)  # a PD of 0.05% to 0.5%
        """
        from bayescorr.spec.elicitation import FAMILIES, matching  # imports SciPy

        if distribution not in FAMILIES:
            raise ModelError(
                f"{distribution!r} cannot be set from an interval. "
                + choose_from(distribution, FAMILIES)
            )
        if not 0 < probability < 1:
            raise ModelError(f"probability is a fraction such as 0.9, not {probability!r}.")
        ends = freeze(lower, "lower"), freeze(upper, "upper")

        def argument(key: str) -> Any:
            return pairwise(lambda a, b: matching(distribution, a, b, probability)[key], *ends)

        return cls(distribution, **{key: argument(key) for key in _ARGUMENTS[distribution]})

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Prior":
        """The inverse of `to_dict`; or the arguments of `from_interval`, with its probability."""
        arguments = dict(settings)
        if set(arguments) == {"distribution", "lower", "upper", "probability"}:
            return cls.from_interval(**arguments)
        return cls(arguments.pop("distribution"), **arguments)

    def _stated(self) -> dict[str, Any]:
        return {key: thaw(v) for key, v in self.arguments.items() if v not in (math.inf, -math.inf)}

    def to_dict(self) -> dict[str, Any]:
        """The form that a model's file holds."""
        return {"distribution": self.name, **self._stated()}

    def _argument_text(self) -> str:
        return ", ".join(
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in self._stated().items()
        )

    def __str__(self) -> str:
        return f"{self.name}({self._argument_text()})"

    def __repr__(self) -> str:
        return f"Prior({self.name!r}, {self._argument_text()})"
