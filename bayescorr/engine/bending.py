"""Coordinates in which a user's posterior has no funnel, as far as a few scalars cause one.

Given a loading, a persistence or a spread, the rest of such a model is nearly Gaussian. But its
mean and covariance change with those *pivots*, and NUTS then seldom reaches the high correlations
that set capital. So the rest is written as its mean plus its Cholesky factor times standard
normals. Both are sums of smooth ramps in the pivots, fitted to Laplace's approximation at some
values of those. The map's Jacobian joins the density, so a poor fit costs only time.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor

Evaluate: TypeAlias = Callable[[np.ndarray], Mapping[str, np.ndarray]]
"""From positions to the log density's ``value`` and ``gradient``."""

_MOST_PIVOTS, _RAMPS, _LARGEST = 5, 24, 250
_STEEPNESS = 0.5
"""Of a ramp, for each standard deviation of the pivots."""
_POINTS, _RIDGE = 100, 1e-4
_WIDER, _RADIUS = 3.0, 4.2
"""The points' spread in each pivot and in all together, at most, in standard deviations."""
_TEMPERATURE = 12.0
"""A point counts by its posterior density to the inverse of this power, so the tails count too."""
_NEWTON_STEPS, _NEAR_THE_PEAK, _NUDGE = 12, 1e-3, 1e-5
_BACKTRACKS = 0.3 ** np.arange(5)
_LEAST_EFFECT = 0.03
"""A scalar is a pivot if one standard deviation of it changes some scale by this share."""


@dataclass(frozen=True, eq=False)
class _Conditional:
    """The peak of the ``rest`` of a position, and the Cholesky factor of its covariance there."""

    peak: np.ndarray
    root: np.ndarray
    log_density: float


def _conditional(
    evaluate: Evaluate, start: np.ndarray, rest: np.ndarray, scale: np.ndarray
) -> _Conditional | None:
    """By Newton's method. None if it finds no peak."""
    units, position = np.diag(scale)[rest], start
    for _ in range(_NEWTON_STEPS):
        nearby = evaluate(np.vstack([position, position + _NUDGE * units]))
        gradients = nearby["gradient"] @ units.T
        curvature = (gradients[0] - gradients[1:]) / _NUDGE
        if not np.isfinite(curvature).all():
            return None
        eigenvalues, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        covariance = (axes / np.maximum(np.abs(eigenvalues), 1e-4)) @ axes.T
        step = covariance @ gradients[0]
        if step @ gradients[0] < _NEAR_THE_PEAK:
            if eigenvalues[0] <= 0:
                return None
            root = scale[rest, None] * np.linalg.cholesky(covariance)
            return _Conditional((position + step @ units)[rest], root, nearby["value"][0])
        tried = position + np.outer(_BACKTRACKS, step @ units)
        position = tried[np.nan_to_num(evaluate(tried)["value"], nan=-np.inf).argmax()]
    return None


def _at_pivots(draws: np.ndarray, pivots: Sequence[int], values: np.ndarray) -> np.ndarray:
    """The positions that a regression on the pivots expects at these ``values`` of them."""
    mean = draws.mean(axis=0)
    slopes = np.linalg.lstsq(draws[:, pivots] - mean[pivots], draws - mean, rcond=None)[0]
    return mean + (values - mean[pivots]) @ slopes


def _as_targets(conditional: _Conditional) -> tuple[np.ndarray, float]:
    """What the ramps must fit, and Laplace's log density of the pivots."""
    diagonal = np.diag(conditional.root)
    below = np.tril(conditional.root / diagonal, -1)
    targets = np.r_[conditional.peak, np.log(diagonal), below.ravel()]
    return targets, conditional.log_density + np.log(diagonal).sum()


def _ramps(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Their slopes and offsets. The first ones give a constant and a line in each pivot."""
    straight = np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    others = rng.standard_normal((_RAMPS - len(straight), count))
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    offsets = np.r_[np.zeros(len(straight)), np.linspace(-2.5, 2.5, len(others))]
    return _STEEPNESS * np.vstack([straight, others]), offsets


@dataclass(frozen=True, eq=False)
class Bend:
    """The map's form. Its coefficients are data, so one graph serves whatever they are."""

    size: int
    scalars: Sequence[int]
    """The places in a position that could be pivots."""

    @classmethod
    def of(cls, size: int, scalars: Sequence[int]) -> "Bend | None":
        """None without a scalar, or if its matrices would cost more than they gain."""
        return cls(size, scalars) if 0 < len(scalars) < size <= _LARGEST else None

    @property
    def straight(self) -> dict[str, np.ndarray]:
        """The coefficients that leave every position as it is."""
        size = self.size
        shapes = {"slopes": (_RAMPS, size), "offsets": (_RAMPS,), "means": (size, _RAMPS)}
        shapes |= {"log_scales": (size, _RAMPS), "regressions": (_RAMPS * size, size)}
        return {name: np.zeros(shape) for name, shape in shapes.items()}

    def applied(self, vector: Tensor) -> tuple[Tensor, Tensor]:
        """The position, and the log Jacobian."""
        data = {name: pt.tensor(name, shape=x.shape) for name, x in self.straight.items()}

        def times(name: str, column: Tensor) -> Tensor:
            return (data[name] @ column[:, None])[:, 0]

        ramps = pt.softplus(times("slopes", vector) + data["offsets"])
        log_scales = times("log_scales", ramps)
        scaled = pt.exp(log_scales) * vector
        by_ramp = times("regressions", scaled).reshape((_RAMPS, self.size))
        position = times("means", ramps) + scaled + (ramps[None] @ by_ramp)[0]
        return position, log_scales.sum()

    def _pivots(self, evaluate: Evaluate, draws: np.ndarray) -> list[int]:
        """The scalars that most change the scales of what is no scalar."""
        rest, scale, effects = np.delete(np.arange(self.size), self.scalars), draws.std(axis=0), {}
        for place in self.scalars:
            values = draws[:, place].mean() + scale[place] * np.array([[-1], [1]])
            low, high = (
                _conditional(evaluate, start, rest, scale)
                for start in _at_pivots(draws, [place], values)
            )
            if low is not None and high is not None:
                ratios = np.linalg.svd(np.linalg.solve(low.root, high.root), compute_uv=False)
                effects[place] = np.abs(np.log(ratios)).max() / 2
        ranked = sorted(effects, key=lambda place: -effects[place])
        return [place for place in ranked if effects[place] > _LEAST_EFFECT][:_MOST_PIVOTS]

    def fitted(
        self, evaluate: Evaluate, draws: np.ndarray, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], list[int]] | None:
        """The coefficients and the pivots, from a pilot's positions. None if there are none."""
        scale = draws.std(axis=0)
        if not (scale > 0).all() or not (pivots := self._pivots(evaluate, draws)):
            return None
        rest, mean = np.delete(np.arange(self.size), pivots), draws[:, pivots].mean(axis=0)
        spread = min(_WIDER, _RADIUS / np.sqrt(len(pivots)))
        standard = spread * rng.standard_normal((_POINTS, len(pivots)))
        starts = _at_pivots(draws, pivots, mean + standard * scale[pivots])
        peaks = [_conditional(evaluate, start, rest, scale) for start in starts]
        if 2 * sum(peak is None for peak in peaks) > _POINTS:
            return None
        standard = standard[[peak is not None for peak in peaks]]
        targets, log_marginals = zip(*map(_as_targets, filter(None, peaks)), strict=True)
        weights = np.exp((log_marginals - np.max(log_marginals)) / _TEMPERATURE)[:, None]
        slopes, offsets = _ramps(len(pivots), rng)
        design = weights * np.logaddexp(0, standard @ slopes.T + offsets)
        precision = design.T @ design + _RIDGE**2 * len(design) * np.eye(_RAMPS)
        coefficients = np.linalg.solve(precision, design.T @ (weights * targets))
        means, log_scales, regressions = np.split(coefficients, [len(rest), 2 * len(rest)], axis=1)
        data = self.straight
        data["slopes"][:, pivots] = slopes / scale[pivots]
        data["offsets"] = offsets - slopes @ (mean / scale[pivots])
        data["means"][rest], data["log_scales"][rest] = means.T, log_scales.T
        by_ramp = data["regressions"].reshape(_RAMPS, self.size, self.size)
        by_ramp[:, rest[:, None], rest] = regressions.reshape(_RAMPS, len(rest), len(rest))
        return data, pivots
