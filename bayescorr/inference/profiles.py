"""The likelihood surface: its peak, its flat directions, and profiles across it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, expit

from bayescorr.engine import Objective, Peak, Problem, curvature_at, maximise
from bayescorr.errors import ModelError
from bayescorr.spec.catalogue import CATALOGUE

_TOLERANCE = 1e-9
_FLAT, _FLAT_FAR_OUT = 1e-6, 1e-3
"""Curvature below which a direction is flat. One that leads far out is still creeping towards
its boundary when the search stops."""
_FAR = 5.5
"""On a parameter's unbounded scale, how far out a flat direction counts as its boundary."""
_NEAR_ONE = 7.0
"""The logit of rho that counts as one, since the quadrature cannot follow it much further."""
_PENALTY = 1e3
_BY_PERIOD = {"counts", "exact", "observed_probit", "constant", "included", "sites", "gaps"}
_BY_PERIOD |= {"covariate_scores", "before_break", "years_of_trend", "scored"}


def _objective(problems: Sequence[Problem], kept: Any = 1.0) -> Objective:
    """The mean of the series' log-likelihoods, over the ``kept`` buckets.

    Overlapping series share their defaults, so the mean has the curvature of one of them.
    """
    shared = {name: x for name, x in problems[0].data.items() if name not in _BY_PERIOD}
    tapes = []
    for problem in problems:  # all in the coordinates of the first
        counts = problem.data["counts"] * kept
        tapes.append(problem.with_data(**shared, counts=counts).lower(problem.routines.likelihood))

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        results = [tape(points) for tape in tapes]
        value, gradient = (sum(each[key] for each in results) for key in ("value", "gradient"))
        return np.divide(value, len(tapes)), np.divide(gradient, len(tapes))

    return evaluate


def _walled(objective: Objective, coordinates: list[str]) -> Objective:
    """The same, but falling away where a rho has passed `_NEAR_ONE`."""
    is_rho = np.array([name.split("[")[0] == "loading" for name in coordinates])

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = objective(points)
        beyond = np.maximum(points - _NEAR_ONE - 1, 0) * is_rho
        return value - (beyond**2).sum(axis=1), gradient - 2 * beyond

    return evaluate


def _settled_buckets(problem: Problem) -> np.ndarray:
    """-1 or 1 where a bucket's PD peaks at exactly 0 or 1, at which it adds nothing."""
    design = problem.design.whole or problem.design
    seen = design.observations
    free = problem.routines.scope.given("threshold", design.bucket_dims).free
    each_its_own = any(p.quantity == "threshold" for p in problem.routines.scope.estimated.values())
    if design.model.likelihood == "multinomial" or not each_its_own:
        return np.zeros(design.buckets)
    defaults, survivors = (seen.counts + seen.gaussian).sum(axis=1) > 0
    never, always = ~defaults, ~survivors
    if design.model.thresholds == "ordered":
        never = np.logical_and.accumulate(never, axis=1)
        always = np.logical_and.accumulate(always[:, ::-1], axis=1)[:, ::-1]
    return ((always & defaults) * 1 - (never & survivors)) * free.reshape(design.buckets)


class Surface:
    """Every reported scalar is an *entry*, with an unbounded *link* scale."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._problems = problems
        self.problem = problem = problems[0]
        design, reported = problem.design, problem.routines.scope.reported
        self._natural = problem.lower(problem.routines.parameters)
        self.labels = [
            n for name, item in reported.items() for n in design.entry_names(name, item.dims)
        ]
        self._names = np.array([label.split("[")[0] for label in self.labels])
        ranges = [CATALOGUE.get(name, CATALOGUE["rho"]) for name in self._names]
        self._low, self._high = np.round([[entry.low, entry.high] for entry in ranges]).T

        settled = _settled_buckets(problem)
        self.peak = self._climb(_objective(problems, design.grouped(settled == 0)))
        self._classify(settled)

    def _climb(self, objective: Objective) -> Peak:
        start, names = self.problem.start, self.problem.routines.scope.coordinate_names
        if not names:
            return Peak(start, float(objective(start[None])[0][0]), np.zeros((0, 0)), True)
        starts = [start, np.where(np.equal(names, "skew"), -start, start)][: 1 + ("skew" in names)]
        walled = _walled(objective, names)
        peak = max((maximise(walled, s, _TOLERANCE) for s in starts), key=lambda p: p.value)
        if not peak.converged:
            raise ModelError(
                "The likelihood has no maximum that could be found; it may grow without limit, as "
                "it does for rates that never vary. Use bayescorr.fit, or a simpler model."
            )
        return peak

    def _values(self, points: np.ndarray) -> np.ndarray:
        return np.hstack([v.reshape(len(points), -1) for v in self._natural(points).values()])

    def _link(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            below = np.log(np.maximum(np.nan_to_num(values - self._low, posinf=1.0), 1e-300))
            above = np.log(np.maximum(np.nan_to_num(self._high - values, posinf=1.0), 1e-17))
        return np.where(np.isinf(self._low), values, below - above)

    def _unlink(self, link: float, entry: int) -> float:
        low, high = self._low[entry], self._high[entry]
        if np.isinf(high):
            return link if np.isinf(low) else low + np.exp(link)
        return low + (high - low) * expit(link)

    def _jacobians(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the entries and of their links, as ``[coordinate, entry]``."""
        steps = 1e-4 * np.eye(len(point))
        if not len(point):
            return np.zeros((0, len(self.labels))), np.zeros((0, len(self.labels)))
        above, below = self._values(point + steps), self._values(point - steps)
        return (above - below) / 2e-4, (self._link(above) - self._link(below)) / 2e-4

    def _classify(self, settled: np.ndarray) -> None:
        peak, coordinates = self.peak, self.problem.routines.scope.coordinate_names
        values = self._values(peak.point[None])[0]
        link, (slopes, link_slopes) = self._link(values), self._jacobians(peak.point)
        eigenvalues, axes = np.linalg.eigh(peak.curvature)
        far_out = np.linalg.norm(axes.T @ link_slopes[:, np.abs(link) > _FAR], axis=1) > 0.02
        flat = eigenvalues < np.where(far_out, _FLAT_FAR_OUT, _FLAT)
        errors = np.sqrt(((axes[:, ~flat].T @ slopes) ** 2 / eigenvalues[~flat, None]).sum(axis=0))
        loose = np.linalg.norm(axes[:, flat].T @ link_slopes, axis=0) > 0.02

        side = np.sign(link) * (loose & (np.abs(link) > _FAR))
        near_one = (
            np.isin(self._names, ("rho", "loading"))
            & (link > _NEAR_ONE)
            & (np.abs(slopes).sum(0) > 0)
        )
        side[near_one] = 1
        for name in ("pd", "threshold"):
            if (chosen := self._names == name).any():
                side[chosen] = np.where(settled.ravel(), settled.ravel(), side[chosen])
        unknown = loose & (side == 0)
        self.estimates = np.select(
            [side < 0, side > 0, unknown], [self._low, self._high, np.nan], values
        )
        self.errors = np.where(unknown | (side != 0), np.nan, errors)
        self._side, self._varies = side, np.abs(link_slopes).sum(axis=0) > 0

        labels = np.array(self.labels)
        self.unidentified = tuple(labels[unknown].tolist())
        # A flat coordinate that moves no entry has pressed two of them together.
        drifting = np.linalg.norm(axes[:, flat], axis=1) > 0.9
        tied = drifting & (np.abs(link_slopes).max(axis=1, initial=0) < 0.02)
        ties = [f"{name} (at its constraint)" for name in np.array(coordinates, str)[tied]]
        self.boundary = (*labels[side != 0].tolist(), *ties)
        self.n_parameters = sum(name not in self.unidentified for name in coordinates)

    def unflatten(self, values: np.ndarray) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        design, reported = self.problem.design, self.problem.routines.scope.reported
        return {
            name: (item.dims, values[self._names == name].reshape(design.shape_of(item.dims)))
            for name, item in reported.items()
        }

    @cached_property
    def _whole(self) -> Objective:
        return _objective(self._problems)

    def _pulled(
        self, entry: int, target: float, start: np.ndarray, force: float
    ) -> tuple[np.ndarray, float, float]:
        """The point, link and log-likelihood of the peak under a spring on one entry's link.

        Whatever the spring's force, that peak lies on the entry's profile.
        """

        def stretch(point: np.ndarray) -> tuple[float, np.ndarray]:
            link = self._link(self._values(point[None]))[0, entry]
            return link - target, self._jacobians(point)[1][:, entry]

        def objective(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (value, gradient), (gap, slope) = self._whole(points), stretch(points[0])
            return value - force * gap**2 / 2, gradient - force * gap * slope

        def curvature(point: np.ndarray) -> np.ndarray:
            slope = stretch(point)[1]
            return curvature_at(self._whole, point) + force * np.outer(slope, slope)

        point = maximise(objective, start, 1e-7, curvature, iterations=60).point
        return point, stretch(point)[0] + target, float(self._whole(point[None])[0][0])

    def _profile_end(self, entry: int, direction: int, drop: float) -> float:
        edge = self._low[entry] if direction < 0 else self._high[entry]
        if self._side[entry] == direction:
            return edge
        values = self._values(self.peak.point[None])
        centre = float(self._link(values)[0, entry])
        shift = self._link(values + np.nan_to_num(self.errors) * 1e-3)[0, entry] - centre
        width = float(np.clip(1e3 * abs(shift), 1e-4, 1.0)) if shift else 1.0
        reach = _NEAR_ONE if self._names[entry] in ("rho", "loading") and direction > 0 else 30.0
        if self._side[entry] or np.isnan(self.errors[entry]):
            centre = -direction * (
                8.0 if np.isinf(self._low[entry]) else 16.0 if direction > 0 else 7.0
            )
        # Flat directions have no slope to bring their coordinates back, so start afresh too.
        starts = [self.peak.point, self.problem.start][: 1 + bool(self.boundary)]
        found: dict[float, tuple[np.ndarray, float, float]] = {}

        def shortfall(target: float) -> float:
            if target not in found:
                trials = [self._pulled(entry, target, s, _PENALTY / width**2) for s in starts]
                found[target] = max(
                    trials, key=lambda t: t[2] - _PENALTY * ((t[1] - target) / width) ** 2 / 2
                )
            return np.sqrt(max(self.peak.value - found[target][2], 0.0)) - np.sqrt(drop)

        inside, step = centre, 2 * width
        while shortfall(outside := inside + direction * step) < 0:
            if direction * outside > reach:
                return edge
            inside, step = outside, min(1.5 * step, 3.0)
        if shortfall(inside) > 0:
            return np.nan
        root = brentq(shortfall, inside, outside, xtol=1e-4 * width)
        shortfall(root)
        return self._unlink(found[root][1], entry)

    def profile(self, label: str, interval: float) -> tuple[float, float]:
        """The values of one entry that a likelihood-ratio test does not reject."""
        entry = self.labels.index(label)
        if label in self.unidentified:
            return self._low[entry], self._high[entry]
        if not self._varies[entry] and not self._side[entry]:
            return self.estimates[entry], self.estimates[entry]
        drop = chdtri(1, 1 - interval) / 2
        return self._profile_end(entry, -1, drop), self._profile_end(entry, 1, drop)
